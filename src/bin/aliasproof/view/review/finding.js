// The stored report (overview.rs), and links into it.

const report = stored("overview");
const functions = report.functions.map(([entry, name, verdict, signature, blockedBy]) => (
  { entry, name, verdict, signature, blockedBy, findings: [] }
));
const functionAt = new Map(functions.map((each) => [each.entry, each]));
const findings = report.findings.map(([address, entry, code, message, related]) => (
  { address, entry, code, message, related }
));
for (const finding of findings) functionAt.get(finding.entry)?.findings.push(finding);

/** The fragment that opens a function, at an instruction if one is given. */
const route = (...addresses) => `#${addresses.map(hex).join("/")}`;

/** A link to an instruction. It is plain text if the page lists no function that has it. */
function placeLink(address, home = report.places[address][0]) {
  const [, where, instruction] = report.places[address];
  const href = functionAt.has(home) ? route(home, address) : undefined;
  return element("a", { href, title: hex(address) }, `${where}: ${instruction}`);
}

/** A finding, with its calculations side by side. */
function findingCard({ address, entry, code, message, related }) {
  const side = ([address, message, calculation]) =>
    element("div", { class: "side" },
      element("p", {}, message), element("code", { class: "calculation" }, calculation), placeLink(address));
  const note = ([address, message]) => element("p", {}, `${message}: `, placeLink(address));
  const sides = related.filter(([, , calculation]) => calculation !== null);
  return element("article", { class: "finding" },
    element("p", {}, element("strong", { class: "refused" }, code), ` ${message}`),
    placeLink(address, entry),
    sides.length > 0 && element("div", { class: "sides" }, sides.map(side)),
    related.filter(([, , calculation]) => calculation === null).map(note),
    element("p", { class: "faint" }, `To mend it, ${report.help[code]}.`));
}
