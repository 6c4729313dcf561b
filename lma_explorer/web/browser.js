// What concerns the whole window: the visitor's cookie, the colour scheme, undo keys, and a lost connection.

const A_YEAR = 365 * 24 * 3600

export function render({model, view}) {
  if (model.cookie) {
    const secure = location.protocol === "https:" ? "; Secure" : ""
    document.cookie = `${model.cookie}; Max-Age=${A_YEAR}; Path=/; SameSite=Lax${secure}`
  }

  // On a phone the steps would cover the page.
  const phone = matchMedia("(max-width: 599px)")
  const placeSteps = () => (view.root.model.data.sidebar_open = !phone.matches)
  placeSteps()
  phone.addEventListener("change", placeSteps)

  const scheme = () => (document.documentElement.style.colorScheme = model.dark ? "dark" : "light")
  scheme()
  model.on("dark", scheme)

  document.addEventListener("keydown", (event) => {
    const isTyping = event.composedPath()[0].matches?.("input[type=text], input:not([type]), textarea")
    const key = event.key?.toLowerCase()
    if (isTyping || !(event.ctrlKey || event.metaKey) || !["z", "y"].includes(key)) return
    event.preventDefault()
    model.send_msg(key === "y" || event.shiftKey ? "redo" : "undo")
  })

  const notice = document.createElement("dialog")
  notice.setAttribute("role", "alertdialog")
  notice.innerHTML = `<h3>The connection to the server is lost</h3>
    <p>If the server is still up, your work and any run are safe there. If it has stopped, start it again:
    your runs are under History.</p><button class="primary">Reconnect</button>`
  notice.querySelector("button").onclick = () => location.reload()
  let leaving = false
  addEventListener("beforeunload", () => (leaving = true))
  view.model.document.on_event("connection_lost", () => leaving || notice.open || notice.showModal())
  view.model.document.on_event("client_reconnected", () => location.reload())
  return notice
}
