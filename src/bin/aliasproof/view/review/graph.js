// A function's control flow: basic blocks in layers, with long forward edges in lanes on the right and the edges that
// close loops in lanes on the left.

const BLOCK = { width: 92, height: 34, across: 104, down: 62 };
const LANE = 7;
/** A wider drawing shrinks, down to a scale that can still be read; then it scrolls. */
const PANE_WIDTH = 300;
const SMALLEST_SCALE = 0.7;

/** Splits the rows into basic blocks. Row 0, the entry, is a block of its own. */
function basicBlocks(rows) {
  const leaders = new Set([0]);
  rows.forEach((row, index) => {
    if (row.jumps) for (const leader of [...row.next, index + 1]) leaders.add(leader);
  });
  const firsts = [...leaders].filter((first) => first < rows.length).sort((a, b) => a - b);
  const blocks = firsts.map((first, index) => ({ first, last: (firsts[index + 1] ?? rows.length) - 1, layer: 0, from: [] }));
  const startingAt = new Map(blocks.map((block) => [block.first, block]));
  for (const block of blocks) block.next = rows[block.last].next.map((row) => startingAt.get(row));
  return blocks;
}

/** Puts each block below all its predecessors, but for those that reach it by closing a loop. */
function layers(blocks) {
  const [finished, seen] = [[], new Set()];
  for (const root of blocks) {
    const path = seen.has(root) ? [] : [[root, 0]];
    seen.add(root);
    while (path.length > 0) {
      const top = path.at(-1);
      const next = top[0].next[top[1]++];
      if (!next) top[0].order = finished.push(path.pop()[0]);
      else if (!seen.has(next)) seen.add(next), path.push([next, 0]);
    }
  }
  const result = [];
  for (const block of finished.reverse()) {
    (result[block.layer] ??= []).push(block);
    for (const next of block.next.filter((next) => next.order < block.order)) {
      next.layer = Math.max(next.layer, block.layer + 1);
      next.from.push(block);
    }
  }
  return result;
}

/** Gives each edge the innermost lane that is free along it, and returns how many lanes there are. */
function assignLanes(edges) {
  const ends = [];
  const top = (edge) => Math.min(edge.from.layer, edge.to.layer);
  for (const edge of edges.sort((a, b) => top(a) - top(b))) {
    edge.lane = ends.findIndex((end) => end < top(edge));
    if (edge.lane < 0) edge.lane = ends.length;
    ends[edge.lane] = Math.max(edge.from.layer, edge.to.layer);
  }
  return ends.length;
}

function edgePath({ from, to, lane }, width) {
  const [start, end] = [from.y + BLOCK.height, to.y];
  if (lane === undefined) return `M${from.x} ${start}C${from.x} ${start + 14} ${to.x} ${end - 18} ${to.x} ${end}`;
  const side = to.layer <= from.layer ? -1 : 1;
  const [x, shift, gap] = [side * (width / 2 + LANE * (lane + 1)), side * 24, 5 + 2 * (lane % 3)];
  return `M${from.x + shift} ${start}v${gap}H${x}V${end - gap - 4}H${to.x + shift}V${end}`;
}

class Graph {
  constructor(subject, rows) {
    this.blocks = basicBlocks(rows);
    const levels = layers(this.blocks);
    const pull = (block) => block.from.reduce((sum, from) => sum + from.x, 0) / (block.from.length || 1);
    levels.forEach((level, layer) => {
      level.sort((a, b) => pull(a) - pull(b) || a.first - b.first);
      level.forEach((block, index) => {
        [block.x, block.y] = [(index - (level.length - 1) / 2) * BLOCK.across, layer * BLOCK.down];
      });
    });
    const width = levels.reduce((most, level) => Math.max(most, level.length), 1) * BLOCK.across;
    const edges = this.blocks.flatMap((from) => from.next.map((to) => ({ from, to })));
    const isBack = (edge) => edge.to.layer <= edge.from.layer;
    const left = width / 2 + LANE * (assignLanes(edges.filter(isBack)) + 2);
    const right = width / 2 + LANE * (assignLanes(edges.filter((edge) => edge.to.layer > edge.from.layer + 1)) + 2);
    const height = levels.length * BLOCK.down + 8;

    const arrow = shape("marker", { id: "arrow", markerWidth: 6, markerHeight: 6, refX: 6, refY: 3, orient: "auto" },
      shape("path", { d: "M0 0L6 3L0 6z" }));
    const line = (edge) =>
      shape("path", { d: edgePath(edge, width), class: classes({ back: isBack(edge) }), "marker-end": "url(#arrow)" });
    const scale = Math.min(1, Math.max(SMALLEST_SCALE, PANE_WIDTH / (left + right)));
    const box = { viewBox: `${-left} -16 ${left + right} ${height}`, width: (left + right) * scale, height: height * scale };
    const drawing = shape("svg", { ...box, role: "img", "aria-label": "Control flow" },
      arrow, edges.map(line), this.blocks.map((block) => this.drawBlock(block, subject, rows)));
    this.node = element("div", { class: "graph" }, drawing);
  }

  drawBlock(block, subject, rows) {
    const own = rows.slice(block.first, block.last + 1);
    const [{ address }, isEntry] = [own[0], block.first === 0];
    const attributes = {
      href: isEntry ? route(subject.entry) : route(subject.entry, address),
      class: classes({ block: true, fault: own.some((row) => row.fault) }),
      tabindex: -1,
    };
    return (block.node = shape("a", attributes,
      shape("rect", { x: block.x - BLOCK.width / 2, y: block.y, width: BLOCK.width, height: BLOCK.height, rx: isEntry ? 17 : 4 }),
      shape("text", { x: block.x, y: block.y + (isEntry ? 21 : 14) }, isEntry ? "entry" : hex(address)),
      !isEntry && shape("text", { x: block.x, y: block.y + 28, opacity: 0.7 }, `${own.length} instr.`)));
  }

  /** Marks the block that holds a row. */
  show(row) {
    this.current?.classList.remove("current");
    this.current = this.blocks[lastAtMost(this.blocks, row, (block) => block.first)].node;
    this.current.classList.add("current");
    this.current.scrollIntoView({ block: "nearest", inline: "center" });
  }
}
