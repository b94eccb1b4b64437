// The frame of the page: the list of functions, the address in the URL, and the keys.

const FILTERS = { a: "all", c: "certified", r: "refused", b: "blocked" };

const [main, search] = [byId("main"), byId("search")];
let filter = "all";
let matching = functions;
/** The function that is open, if one is, and the address that the URL names in it. */
let view, viewedAddress;

const list = new Windowed(byId("functions"), (index) => {
  const { entry, name, verdict } = matching[index];
  return element("a", { href: route(entry), title: name, tabindex: -1, "aria-current": view?.subject.entry === entry || undefined },
    element("span", { class: "name" }, name), element("span", { class: `verdict ${verdict}` }, verdict));
});

for (const each of functions) {
  const codes = new Set(each.findings.map((finding) => finding.code));
  each.words = [each.name, hex(each.entry), each.signature, ...codes].join(" ").toLowerCase();
}

function refilter(verdict = filter) {
  filter = verdict;
  const query = search.value.trim().toLowerCase();
  const words = query.split(/\s+/);
  const has = (verdict) => (each) => verdict === "all" || each.verdict === verdict;
  const found = functions.filter((each) => words.every((word) => each.words.includes(word)));
  const isExact = (each) => each.name.toLowerCase() === query;
  matching = found.filter(has(filter)).sort((a, b) => isExact(b) - isExact(a));
  [...byId("filters").children].forEach((button) => {
    button.setAttribute("aria-pressed", button.value === filter);
    button.textContent = `${button.value} ${grouped(found.filter(has(button.value)).length)}`;
  });
  byId("matches").textContent = `${grouped(matching.length)} of ${counted(functions.length, "function")}`;
  list.scroller.scrollTop = 0;
  list.resize(matching.length);
}

/** Shows what the URL names. */
function follow() {
  const [entry, address] = location.hash.slice(1).split("/").map((part) => parseInt(part, 16));
  const subject = functionAt.get(entry);
  if (!subject || subject !== view?.subject) {
    view = subject && new FunctionView(subject);
    main.replaceChildren(view?.node ?? overview());
  }
  view?.showAddress((viewedAddress = address));
  const index = matching.indexOf(subject);
  if (index >= 0) list.reveal(index);
  else list.redraw();
}

function go(fragment) {
  history.pushState(null, "", fragment);
  follow();
}

function stepFunction(step) {
  const next = matching[clamp(matching.indexOf(view?.subject) + step, matching.length)];
  if (next) go(route(next.entry));
}

/** Goes to the next or previous finding of the listed functions, in address order. */
function stepFinding(step) {
  const listed = new Set(matching.map((each) => each.entry));
  const here = viewedAddress ?? (view ? view.subject.entry - 0.5 : -1);
  const beyond = findings.filter((finding) => listed.has(finding.entry) && (finding.address - here) * step > 0);
  const next = beyond.at(step > 0 ? 0 : -1);
  if (next) go(route(next.entry, next.address));
}

function switchTheme() {
  const { dataset } = document.documentElement;
  const isDark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  dataset.theme = isDark ? "light" : "dark";
}

const SEARCH_KEYS = {
  ArrowDown: () => stepFunction(1),
  ArrowUp: () => stepFunction(-1),
  Enter() {
    if (!matching.includes(view?.subject)) stepFunction(1);
    (view?.listing ?? main).focus();
  },
  Escape: () => main.focus(),
};

const PAGE_KEYS = {
  ...Object.fromEntries(Object.entries(FILTERS).map(([key, verdict]) => [key, () => refilter(verdict)])),
  "/": () => (search.focus(), search.select()),
  j: () => stepFunction(1),
  k: () => stepFunction(-1),
  n: () => stepFinding(1),
  p: () => stepFinding(-1),
  l: () => byId("legend").showModal(),
  o: () => go("#"),
  t: switchTheme,
  "?": () => byId("keys").showModal(),
};

const FUNCTION_KEYS = {
  ArrowDown: () => view.move(1, 0),
  ArrowUp: () => view.move(-1, 0),
  ArrowLeft: () => view.move(0, -1),
  ArrowRight: () => view.move(0, 1),
  Enter: () => view.lightCursor(),
  Escape: () => view.light([]),
};

document.addEventListener("keydown", (event) => {
  const isControl = event.key === "Enter" && event.target.closest("a, button, summary");
  if (event.ctrlKey || event.metaKey || event.altKey || isControl || document.querySelector("dialog[open]")) return;
  const keys = event.target === search ? SEARCH_KEYS : { ...PAGE_KEYS, ...(view && FUNCTION_KEYS) };
  if (!Object.hasOwn(keys, event.key)) return;
  event.preventDefault();
  keys[event.key]();
});

const filterButton = ([key, value]) => element("button", { type: "button", value, title: `Key: ${key}`, click: () => refilter(value) });
fill(byId("filters"), {}, Object.entries(FILTERS).map(filterButton));
fill(byId("home"), {}, [element("span", { class: report.verdict }, report.verdict), ` ${report.title}`]);
fill(byId("theme"), { click: switchTheme }, []);
fill(byId("keys-button"), { click: PAGE_KEYS["?"] }, []);
fill(byId("legend-button"), { click: PAGE_KEYS.l }, []);
fill(search, { input: () => refilter() }, []);
addEventListener("hashchange", follow);
document.title = `${report.verdict}: ${report.title}`;
refilter();
follow();
