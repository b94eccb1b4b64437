// Building blocks. A string given to `element` becomes a text node, and nothing here parses markup.

/** The height of a row in a windowed list, in pixels: --row in page.css. */
const ROW = 22;

const byId = (id) => document.getElementById(id);
const stored = (id) => JSON.parse(byId(id).textContent);
const hex = (address) => `0x${address.toString(16)}`;
const grouped = (number) => number.toLocaleString("en");
const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;
const classes = (flags) => Object.keys(flags).filter((name) => flags[name]).join(" ");
const clamp = (number, length) => Math.max(0, Math.min(length - 1, number));

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== undefined) node.setAttribute(name, value);
  }
  for (const child of children.flat()) if (child) node.append(child);
  return node;
}

const element = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const shape = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** The index of the last item whose key is at most `wanted`, or -1. */
function lastAtMost(items, wanted, key) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (key(items[middle]) <= wanted) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** A list of any length, of which only the rows in sight exist. */
class Windowed {
  constructor(scroller, draw, header) {
    Object.assign(this, { scroller, draw, count: 0, inset: header ? ROW : 0, rows: element("div", {}) });
    fill(scroller, { scroll: () => this.redraw() }, [header, this.rows]);
    new ResizeObserver(() => this.redraw()).observe(scroller);
  }

  resize(count) {
    this.count = count;
    this.rows.style.height = `${count * ROW}px`;
    this.redraw();
  }

  redraw() {
    this.left = this.scroller.scrollLeft;
    const first = Math.max(0, Math.floor(this.scroller.scrollTop / ROW) - 4);
    const end = Math.min(this.count, first + Math.ceil(this.scroller.clientHeight / ROW) + 8);
    this.rows.style.paddingTop = `${first * ROW}px`;
    this.rows.replaceChildren(...Array.from({ length: end - first }, (_, index) => this.draw(first + index)));
  }

  /** Brings a row into sight: to the middle if it is far away, else by as little as will do. */
  reveal(index) {
    const [top, room] = [index * ROW, this.scroller.clientHeight - this.inset - ROW];
    const nearest = Math.min(top, Math.max(this.scroller.scrollTop, top - room));
    this.scroller.scrollTop = Math.abs(nearest - this.scroller.scrollTop) > 2 * ROW ? top - room / 2 : nearest;
    this.redraw();
  }
}

/** The first of `items`, with a button for more. */
function paged(items, draw, first = 25) {
  let shown = 0;
  const more = element("button", { type: "button", click: () => show(100) });
  const list = element("div", {}, more);
  function show(count) {
    more.before(...items.slice(shown, (shown += count)).map(draw));
    more.textContent = `Show more (${grouped(items.length - shown)} left)`;
    if (shown >= items.length) more.remove();
  }
  show(first);
  return list;
}
