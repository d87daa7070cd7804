// Charts are made as they come into view, so that a large fleet opens as quickly as one unit.

const sections = [...document.querySelectorAll(".model")].filter((section) => section.querySelector("script"));
const models = new Map();
const charts = new Map();

function modelOf(section) {
  if (!models.has(section)) models.set(section, readModel(section));
  return models.get(section);
}

const sistersOf = (name) => sections.filter((section) => section.dataset.model === name).map(modelOf);

function draw(section) {
  if (charts.has(section) || !section.closest("details").open) return;
  section.dataset.key = charts.size;
  charts.set(section, new ModelCharts(section, modelOf(section), sistersOf));
}

const nearby = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "1200px" },
);
sections.forEach((section) => nearby.observe(section));
sections.slice(0, 1).forEach(draw);
addEventListener("beforeprint", () => sections.forEach(draw));

for (const unit of document.querySelectorAll(".unit")) {
  // An observer reports on a section that it is given anew, even if the section has not moved.
  unit.addEventListener("toggle", () => sections.filter((section) => unit.contains(section)).forEach((section) => {
    nearby.unobserve(section);
    nearby.observe(section);
  }));
}

function openUnit(hash) {
  const unit = document.getElementById(hash.slice(1));
  if (unit) unit.open = true;
}
openUnit(location.hash);
addEventListener("click", ({ target }) => target.hash && openUnit(target.hash));

// "Due in" counts from the newest data, so a reader must be told if that is not about today.
const daysOld = Math.floor((Date.now() / 1000 - document.body.dataset.now) / DAY);
if (daysOld >= 3 && Number(document.body.dataset.now)) {
  const textContent = `${formatNumber(daysOld, 6)} days ago; "due in" counts from then`;
  Object.assign(document.getElementById("age"), { textContent, hidden: false });
}
