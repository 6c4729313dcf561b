@echo off
rem Opens the app, or with "test" runs the tests. This only finds some Python for scripts\launch.py, which does the rest.
setlocal EnableExtensions DisableDelayedExpansion
set "lma_launcher=%~dp0scripts\launch.py"
set "lma_python="
for %%P in ("%PYTHON%" py python python3) do call :consider "%%~P"
for /d %%D in ("%LOCALAPPDATA%\Programs\Python\Python3*") do call :consider "%%~D\python.exe"
for /d %%D in ("%USERPROFILE%\.pyenv\pyenv-win\versions\3.*") do call :consider "%%~D\python.exe"
for /d %%D in ("%APPDATA%\uv\python\cpython-3.*") do call :consider "%%~D\python.exe"
if not defined lma_python goto missing
"%lma_python%" "%lma_launcher%" %*
exit /b %errorlevel%

:missing
echo LMA Explorer needs Python 3.12 or later. Install it, or set PYTHON to its path. 1>&2
exit /b 1

:consider
if defined lma_python exit /b 0
if "%~1"=="" exit /b 0
rem An f-string came with Python 3.6, the oldest that can run the launcher.
call "%~1" -c "f''" >nul 2>nul
if "%errorlevel%"=="0" set "lma_python=%~1"
exit /b 0
