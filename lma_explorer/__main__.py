from lma_explorer.cli import main

main()
