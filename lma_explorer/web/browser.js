// What concerns the whole window: whose it is, the colour scheme, undo keys, and the connection to the server.

const A_YEAR = 365 * 24 * 3600
const SECONDS_BETWEEN_PINGS = 3
const SECONDS_OF_SILENCE = 6

function setCookie(pair, seconds) {
  const secure = location.protocol === "https:" ? "; Secure" : ""
  document.cookie = `${pair}; Max-Age=${seconds}; Path=/; SameSite=Lax${secure}`
}

function addressOf(workspace) {
  const address = new URL(location)
  address.searchParams.set("work", workspace)
  return address
}

// The address names the tab's workspace, for a reload. A brief cookie names it to the next page in the same tab.
function keepWorkspace(model) {
  setCookie("lma_left=", 0)
  addEventListener("beforeunload", () => setCookie(`lma_left=${model.workspace}`, 5))
  if (!model.is_editor) return
  history.replaceState(null, "", addressOf(model.workspace))
  // A tab that was duplicated has its elder's address. The elder objects, and the younger gets a copy of the work.
  const channel = new BroadcastChannel(`lma ${model.workspace}`)
  channel.onmessage = ({data: born}) => {
    if (born > performance.timeOrigin) return channel.postMessage(performance.timeOrigin)
    channel.close()
    model.send_msg("part")
  }
  channel.postMessage(performance.timeOrigin)
  addEventListener("pagehide", () => channel.close())
  model.on("msg:custom", ({workspace}) => workspace && location.replace(addressOf(workspace)))
}

function bindUndoKeys(model) {
  document.addEventListener("keydown", (event) => {
    const isTyping = event.composedPath()[0].matches?.("input[type=text], input:not([type]), textarea")
    const key = event.key?.toLowerCase()
    if (isTyping || !(event.ctrlKey || event.metaKey) || !["z", "y"].includes(key)) return
    event.preventDefault()
    model.send_msg(key === "y" || event.shiftKey ? "redo" : "undo")
  })
}

// A server that stops closes the socket. A network that drops does not, and is known only by its silence.
function watchConnection(model, view) {
  const root = document.createElement("div")
  root.innerHTML = `<dialog role="alertdialog"><h3>The connection to the server is lost</h3>
    <p>Your work is safe, and any run goes on if the server is still up. If it has stopped, start it again.</p>
    <button class="primary">Reconnect</button></dialog>
    <div popover="manual" role="alert" class="alert error silence">The server is not answering. It may be busy, or
    the connection may have dropped. Your work is safe. <button>Reconnect</button></div>`
  const [lost, silence] = root.children
  for (const button of root.querySelectorAll("button")) button.onclick = () => location.reload()

  // Ticks are counted, and not the clock, so that a computer that has slept raises no alarm.
  let ticks = 0
  const pings = setInterval(() => {
    ticks += 1
    if (ticks === SECONDS_BETWEEN_PINGS) model.send_msg("ping")
    if (ticks === SECONDS_BETWEEN_PINGS + SECONDS_OF_SILENCE) silence.showPopover()
  }, 1000)
  model.on("msg:custom", () => {
    ticks = 0
    silence.togglePopover(false)
  })

  let isLeaving = false
  addEventListener("pagehide", () => (isLeaving = true))
  addEventListener("pageshow", ({persisted}) => persisted && location.reload())
  view.model.document.on_event("connection_lost", () => {
    clearInterval(pings)
    silence.togglePopover(false)
    // Some browsers close the socket as soon as a link is followed.
    setTimeout(() => isLeaving || lost.open || lost.showModal(), 1000)
  })
  view.model.document.on_event("client_reconnected", () => location.reload())
  return root
}

export function render({model, view}) {
  if (model.cookie) setCookie(model.cookie, A_YEAR)
  keepWorkspace(model)
  bindUndoKeys(model)

  // On a phone the steps would cover the page.
  const phone = matchMedia("(max-width: 599px)")
  const placeSteps = () => (view.root.model.data.sidebar_open = !phone.matches)
  placeSteps()
  phone.addEventListener("change", placeSteps)

  const scheme = () => (document.documentElement.style.colorScheme = model.dark ? "dark" : "light")
  scheme()
  model.on("dark", scheme)
  return watchConnection(model, view)
}
