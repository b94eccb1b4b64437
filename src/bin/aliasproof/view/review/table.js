// One function: source, machine code, stack instructions and types side by side, read from its block (body.rs).

/** A function with more places than this starts with only those that change. */
const FEW_COLUMNS = 10;
/** The pixels that a character of the listing can take, by the font. */
const CHARACTER = { narrowest: 6.5, usual: 7.6, widest: 8 };

/** The characters of source that are shown, by how much room the types leave. */
const SOURCE = { least: 14, most: 40 };

/** The characters that the longest of `texts` needs, up to a limit, with a cell's padding. */
const widthOf = (texts, most) => Math.min(most, texts.reduce((width, text) => Math.max(width, text.length), 0)) + 2.3;
const cell = (kind, width, attributes, ...children) =>
  element("div", { class: kind, style: `width:${width}ch`, ...attributes }, ...children);

function readBody(subject) {
  const body = stored(`body-${subject.entry}`);
  const faults = new Set(subject.findings.map((finding) => finding.address));
  const rows = body.rows.map(([distance, text, operation, next], index) => {
    const address = index > 0 ? subject.entry + distance : undefined;
    const flow = { jumps: next !== undefined, next: next ?? [index + 1] };
    return { index, address, text: body.words[text], operation: body.words[operation], fault: faults.has(address), events: [], ...flow };
  });
  for (const [row, trace, symbol, meaning] of body.events) {
    rows[row].events.push({ trace, symbol: body.words[symbol], meaning: body.words[meaning] });
  }
  for (const [row, place, line, comments] of body.sources) {
    const source = `${place.slice(place.lastIndexOf(":") + 1).padStart(4)}  ${line.trim() || place}`;
    Object.assign(rows[row], { place, source, comments });
  }
  const columns = body.columns.map(([place, cells]) => {
    const changes = cells.map(([row, type, trace, changed]) => ({ row, type: body.words[type], trace, changed }));
    return { place, changes, width: widthOf([place, ...changes.map((change) => change.type ?? "")], 28) };
  });
  return { rows, columns };
}

/** The latest change of a column at or above a row. */
const changeAt = ({ changes }, row) => changes[lastAtMost(changes, row, (change) => change.row)] ?? {};

class FunctionView {
  constructor(subject) {
    const { rows, columns } = readBody(subject);
    Object.assign(this, { subject, rows, everyColumn: columns, row: 0, column: 0, lit: new Set() });
    this.lines = rows.flatMap((row) => [...(row.comments ?? []).map((comment) => ({ comment })), row]);
    this.lines.forEach((line, index) => (line.line = index));
    const sources = this.lines.map((line) => line.source ?? line.comment ?? "");
    this.widestSource = sources.some(Boolean) ? widthOf(["source", ...sources], SOURCE.most) : 0;
    this.widths = {
      source: 0,
      address: hex(rows.at(-1).address ?? subject.entry).length + 2,
      text: widthOf(["instruction", ...rows.map((row) => row.text)], 36),
      operation: widthOf(["stack instruction", ...rows.map((row) => row.operation)], 26),
      events: 8,
    };

    this.graph = new Graph(subject, rows);
    this.leaders = new Set(this.graph.blocks.map((block) => block.first));
    this.titles = element("div", { class: "row titles", role: "row" });
    this.listing = element("div", { class: "listing", role: "grid", tabindex: 0, "aria-label": "Listing" });
    this.window = new Windowed(this.listing, (index) => this.drawLine(this.lines[index]), this.titles);
    this.trace = element("div", { class: "trace", role: "status" });
    const showsAll = columns.length <= FEW_COLUMNS;
    this.node = element("div", { class: "function" },
      this.drawHeading(showsAll), element("div", { class: "panes" }, this.graph.node, this.listing), this.trace);
    this.chooseColumns(showsAll);
    this.window.resize(this.lines.length);
    new ResizeObserver(() => this.fitSource()).observe(this.listing);
  }

  /** Gives the source the room that the types leave. */
  fitSource() {
    const { widths } = this;
    const taken = widths.address + widths.text + widths.operation + widths.events + this.edges.at(-1);
    const room = this.listing.clientWidth / CHARACTER.usual - taken;
    widths.source = Math.min(this.widestSource, Math.max(SOURCE.least, room));
    this.light(...this.lighted);
  }

  drawHeading(checked) {
    const { name, verdict, signature, blockedBy, findings } = this.subject;
    const blocker = functionAt.get(blockedBy);
    const box = element("input", { type: "checkbox", change: () => this.chooseColumns(box.checked) });
    box.checked = checked;
    return element("div", { class: "heading" },
      element("label", {}, box, " places that never change"),
      element("h1", {}, element("span", { class: verdict }, verdict), ` ${name}`),
      element("p", {}, element("code", {}, signature)),
      blocker && element("p", {}, "It relies on ", element("a", { href: route(blockedBy) }, blocker.name), ", which is refused."),
      paged(findings, findingCard, 3));
  }

  chooseColumns(all) {
    this.columns = this.everyColumn.filter((column) => all || column.changes.some((change) => change.changed));
    this.edges = [0];
    for (const column of this.columns) this.edges.push(this.edges.at(-1) + column.width);
    this.column = 0;
    this.lighted = [[]];
    this.fitSource();
  }

  /** The cells left of the types. */
  margin(source, address, text, operation, events) {
    const { widths } = this;
    return [
      widths.source > 0 && cell("source", widths.source, { title: source.title }, source.text),
      cell("machine", widths.address + widths.text, { title: text },
        element("span", { class: "address" }, address.padEnd(widths.address)), text),
      cell("operation", widths.operation, {}, operation),
      cell("events", widths.events, { title: events.title }, events.text),
    ];
  }

  drawLine(row) {
    if (row.comment !== undefined) {
      return element("div", { class: "row" }, element("div", { class: "comment" }, `      ${row.comment.trim()}`));
    }
    const isCurrent = row.index === this.row;
    const [first, end] = this.columnsInSight();
    const types = this.columns.slice(first, end).map((column, offset) => {
      const index = first + offset;
      const { row: since, type, trace, changed } = changeAt(column, row.index);
      const state = { changed: changed && since === row.index, lit: this.lit.has(trace), cursor: isCurrent && index === this.column };
      const click = () => (this.moveTo(row.index, index), this.lightCursor());
      return cell(classes({ type: true, ...state }), column.width, { role: "gridcell", title: type, click }, type);
    });
    const events = row.events.filter((event) => this.lit.has(event.trace));
    const margin = this.margin(
      { text: row.source, title: row.place && `${row.place}\n${row.source}` },
      row.index > 0 ? hex(row.address) : "entry", row.text, row.operation,
      { text: events.map((event) => event.symbol).join(" "), title: events.map((event) => event.meaning).join("\n") });
    const state = { row: true, leader: this.leaders.has(row.index), current: isCurrent, fault: row.fault };
    const gap = (from, to) => from < to && cell("gap", this.edges[to] - this.edges[from], {});
    return element("div", { class: classes(state), role: "row" }, margin, gap(0, first), types, gap(end, this.columns.length));
  }

  /** The first column to draw and the end of them, by how far the listing is scrolled. */
  columnsInSight() {
    const margin = Object.values(this.widths).reduce((sum, width) => sum + width);
    const left = this.window.left / CHARACTER.widest - margin;
    const right = (this.window.left + innerWidth) / CHARACTER.narrowest;
    const [first, last] = [left, right].map((position) => lastAtMost(this.edges, position, (edge) => edge));
    return [Math.max(0, first), Math.min(this.columns.length, last + 1)];
  }

  /** Lights the traces that the changes are on, in every place that they pass through. */
  light(changes, title) {
    this.lighted = [changes, title];
    this.lit = new Set(changes.map((change) => change.trace).filter((trace) => trace !== undefined));
    const places = this.columns.map(({ place, width, changes }) => {
      const lit = changes.some((change) => this.lit.has(change.trace));
      const click = () => this.light(changes, `Traces through ${place}`);
      return cell(classes({ place: true, lit }), width, { role: "columnheader", click }, place);
    });
    this.titles.replaceChildren();
    fill(this.titles, {}, [this.margin({ text: "source" }, "", "instruction", "stack instruction", { text: "events" }), places]);

    const link = (row, { symbol, meaning }) =>
      [element("a", { href: row.index > 0 ? route(this.subject.entry, row.address) : undefined, title: meaning }, symbol), " "];
    const events = this.rows.flatMap((row) =>
      row.events.filter((event) => this.lit.has(event.trace)).flatMap((event) => link(row, event)));
    const hint = element("span", { class: "faint" }, "Select a register, a slot or a type to light its dataflow trace.");
    this.trace.replaceChildren();
    fill(this.trace, {}, this.lit.size === 0 ? [hint] : [`${title}: `, events.length > 0 ? events : "no events"]);
    this.window.redraw();
  }

  lightCursor() {
    const column = this.columns[this.column];
    if (column) this.light([changeAt(column, this.row)], `Trace of the value in ${column.place}`);
  }

  moveTo(row, column) {
    [this.row, this.column] = [clamp(row, this.rows.length), clamp(column, this.columns.length)];
    this.window.reveal(this.rows[this.row].line);
    this.graph.show(this.row);
  }

  move(down, right) {
    this.listing.focus();
    this.moveTo(this.row + down, this.column + right);
    const title = this.titles.querySelectorAll(".place")[this.column];
    if (title && right) this.listing.scrollLeft += title.getBoundingClientRect().right - innerWidth + 100;
  }

  showAddress(address) {
    this.moveTo(Math.max(0, this.rows.findIndex((row) => row.address === address)), this.column);
  }
}
