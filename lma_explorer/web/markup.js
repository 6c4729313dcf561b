// HTML from the server. Within a row of a table, a control with `data-action` reports its clicks or changes.

// The tree is patched and not replaced, so that a redraw keeps the focus, the scroll and a click in progress.
function patch(old, fresh) {
  const wanted = [...fresh.childNodes]
  while (old.childNodes.length > wanted.length) old.lastChild.remove()
  wanted.forEach((node, i) => {
    const have = old.childNodes[i]
    if (!have) old.append(node)
    else if (have.nodeName !== node.nodeName) have.replaceWith(node)
    else if (node.nodeType !== Node.ELEMENT_NODE) have.nodeValue !== node.nodeValue && (have.nodeValue = node.nodeValue)
    else patchElement(have, node)
  })
}

function patchElement(have, node) {
  const isOtherBox = ["value", "data-action"].some((name) => have.getAttribute(name) !== node.getAttribute(name))
  if (have.nodeName === "DETAILS") node.open = have.open // that is the reader's to choose
  for (const {name} of [...have.attributes]) if (!node.hasAttribute(name)) have.removeAttribute(name)
  for (const {name, value} of node.attributes) if (have.getAttribute(name) !== value) have.setAttribute(name, value)
  const chosen = node.value
  patch(have, node)
  if (have.type === "checkbox") have.checked = node.checked
  else if (have.nodeName === "INPUT" && isOtherBox) have.value = chosen
}

function save({name, content}) {
  const bytes = Uint8Array.from(atob(content), (character) => character.charCodeAt(0))
  const link = Object.assign(document.createElement("a"), {href: URL.createObjectURL(new Blob([bytes])), download: name})
  link.click()
  setTimeout(() => URL.revokeObjectURL(link.href), 60000)
}

// A page that is not served by HTTPS or from localhost has no `navigator.clipboard`.
async function copy(text) {
  try {
    await navigator.clipboard.writeText(text)
    return true
  } catch {
    const box = Object.assign(document.createElement("textarea"), {value: text, style: "position: fixed; opacity: 0"})
    document.body.append(box)
    box.select()
    const isCopied = document.execCommand("copy")
    box.remove()
    return isCopied
  }
}

export function render({model, view}) {
  const root = document.createElement("div")
  root.className = "markup"
  const show = () => {
    const fresh = document.createElement("template")
    fresh.innerHTML = model.text
    patch(root, fresh.content)
  }
  show()
  model.on("text", show)
  model.on("msg:custom", async (message) => {
    if (message.address) return location.assign(message.address)
    if (message.name) return save(message)
    const note = Object.assign(document.createElement("span"), {className: "muted small", role: "status"})
    note.textContent = (await copy(message.copy)) ? message.note : "The browser refused to copy"
    root.replaceChildren(note)
    setTimeout(() => note.remove(), 4000)
  })
  const keepQuery = () => model.query && history.replaceState(null, "", `?${model.query}`)
  keepQuery()
  model.on("query", keepQuery)
  root.addEventListener("click", ({target}) => {
    const control = target.closest("[data-action]:not(input)")
    if (control) model.send_msg([control.dataset.action, control.dataset.value ?? ""])
  })
  root.addEventListener("change", ({target}) => {
    model.send_msg([target.dataset.action, target.type === "checkbox" ? (target.checked ? "on" : "") : target.value])
  })
  if (model.height_variable) {
    const around = view.parent.el
    const publish = () => document.documentElement.style.setProperty(model.height_variable, `${around.offsetHeight}px`)
    new ResizeObserver(publish).observe(around)
  }
  return root
}
