// Building elements. Text only ever becomes a text node or an attribute's value, so no name can become markup.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "css")
      Object.assign(element.style, value); // the policy forbids style attributes
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Give a container new children. If they equal the old ones nothing moves; otherwise the focus is carried over. */
export function fill(container, ...children) {
  const next = build(document.createDocumentFragment(), {}, children);
  const old = container.childNodes;
  if (next.childNodes.length === old.length && [...old].every((node, k) => node.isEqualNode(next.childNodes[k])))
    return;
  const focused = container.contains(document.activeElement) && identity(document.activeElement);
  container.replaceChildren(next);
  if (focused) {
    const again = [...container.querySelectorAll("a, button, select")].find((element) => identity(element) === focused);
    again?.focus({ preventScroll: true });
  }
}

const identity = (element) => element.getAttribute("href") ?? element.dataset.key ?? element.textContent;

/** Call `draw` whenever the element's width changes. */
export function onWidth(element, draw) {
  let width = 0;
  new ResizeObserver(() => {
    if (element.offsetWidth && element.offsetWidth !== width) {
      width = element.offsetWidth;
      requestAnimationFrame(draw);
    }
  }).observe(element);
}
