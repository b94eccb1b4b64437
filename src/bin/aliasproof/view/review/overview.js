// The first screen: the verdict, the assumptions, the choices that want a human eye, and the findings by cause.

const CHOICES = {
  string: "Constants taken as strings",
  array: "Constants taken as arrays",
  contract: "Contracts",
  "indirect-jump": "Jumps and calls through a register",
};

/** A short list, or a fold for each kind of item, the commonest first. A fold is filled when it opens, and a short one starts open. */
function folds(title, items, kindOf, draw, short) {
  if (items.length <= short) {
    return element("section", {}, element("h2", {}, title), items.length > 0 ? items.map(draw) : "None.");
  }
  const fold = ([kind, members]) => {
    const summary = element("summary", {}, kind, element("span", { class: "faint" }, ` (${grouped(members.length)})`));
    const details = element("details", { toggle: populate }, summary);
    function populate() {
      if (details.open && details.children.length === 1) details.append(paged(members, draw));
    }
    details.open = members.length <= short;
    populate();
    return details;
  };
  const kinds = [...Map.groupBy(items, kindOf)].sort(([, one], [, other]) => other.length - one.length);
  return element("section", {}, element("h2", {}, title), kinds.map(fold));
}

function overview() {
  const assumption = ([, message, places]) =>
    element("div", { class: "item" }, message, paged(places, (address) => element("div", {}, placeLink(address)), 3));
  const choice = ([address, , message]) => element("div", { class: "item" }, message, placeLink(address));
  const facts = report.facts.flatMap(([name, fact]) => [element("dt", {}, name), element("dd", {}, fact)]);
  return element("div", { class: "overview" },
    element("h1", {}, element("span", { class: report.verdict }, report.verdict), ` ${report.title}`),
    element("dl", {}, facts),
    findings.length > 0 && folds("Findings", findings, (finding) => finding.code, findingCard, 2),
    folds("Assumptions", report.assumptions, ([code]) => code, assumption, 12),
    folds("Choices to confirm", report.choices, ([, kind]) => CHOICES[kind], choice, 12));
}
