"use strict";
// Draws the pyramids from the page's own data. Every label goes in as text, never as markup.
(() => {
  const data = JSON.parse(document.getElementById("pyramids").textContent);
  const slider = document.getElementById("year");
  const play = document.getElementById("play");
  const INK = "#1d2329";
  const SHARED_SCALE = 4; // Panels share a scale unless one is this many times wider than another.

  function add(parent, tag, attributes = {}, text = "") {
    const node = document.createElementNS(tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  // The population that a panel shows for a year, in persons per year of age.
  function frameOf(panel, year) {
    const view = panel.views[panel.shown];
    view.levels ??= new DataView(Uint8Array.from(atob(view.cells), (c) => c.charCodeAt(0)).buffer);
    const at = Math.max(0, panel.years.filter((y) => y <= year).length - 1);
    const row = panel.sexes.length * panel.ages;
    const unit = view.widths[at] / 65535 / panel.step;
    const groups = panel.groups.map((_, group) =>
      Array.from({ length: row }, (_, cell) =>
        unit * view.levels.getUint16(2 * ((at * panel.groups.length + group) * row + cell), true)));
    const outline = view.outline?.map((share) => (share * (view.limit ?? view.totals[at])) / panel.step);
    const widest = Math.max(...(view.steady ? view.widths : [view.widths[at]])) / panel.step;
    return { view, at, groups, outline, width: 1.04 * Math.max(widest, ...(outline ?? [])) || 1 };
  }

  function roundStep(span) {
    const power = 10 ** Math.floor(Math.log10(span));
    return [1, 2, 5, 10].map((n) => n * power).find((step) => step >= span);
  }

  function multipleOf(top) {
    if (top >= 2e12 || top < 0.01) {
      const power = Math.floor(Math.log10(top));
      return [10 ** power, ` (× 1e${power})`];
    }
    return [[1e9, " (billions)"], [1e6, " (millions)"], [1e3, " (thousands)"], [1, ""]]
      .find(([size]) => size === 1 || top >= 2 * size);
  }

  function draw(panel, frame, scale) {
    const holder = panel.node.querySelector(".drawing");
    const width = holder.clientWidth;
    const height = Math.round(Math.min(440, Math.max(300, 0.85 * width)));
    const [left, right, top, bottom] = [40, width - 10, 24, height - 42];
    const centre = panel.sexes.length > 1 ? (left + right) / 2 : left;
    const oldest = panel.ages * panel.step;
    const x = (persons) => (centre + (persons / scale) * (right - centre)).toFixed(1);
    const y = (age) => (bottom - (age / oldest) * (bottom - top)).toFixed(1);
    const label = `Population pyramid in ${panel.years[frame.at]}`;
    holder.replaceChildren();
    const svg = add(holder, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });

    const open = oldest - panel.step;
    for (let age = 0; age <= open; age += Math.ceil(roundStep(oldest / 6))) {
      add(svg, "line", { x1: left, x2: right, y1: y(age), y2: y(age), stroke: "#e3e7eb" });
      const text = age === open ? `${age}+` : age;
      add(svg, "text", { x: left - 4, y: y(age), dy: 4, "text-anchor": "end" }, text);
    }
    add(svg, "text", { x: 0, y: 11, class: "side" }, "Age (years)");
    const [size, name] = multipleOf(scale);
    const tick = roundStep((scale * 48) / (right - centre));
    add(svg, "text", { x: (left + right) / 2, y: height - 5, "text-anchor": "middle" }, `Persons per year of age${name}`);

    panel.sexes.forEach((sex, s) => {
      const side = sex === "female" ? 1 : -1;
      const own = (cells) => cells.slice(s * panel.ages, (s + 1) * panel.ages);
      const edge = (values) => {
        const bars = values.map((v, i) => `H${x(side * v)}V${y((i + 1) * panel.step)}`);
        return `M${x(side * values[0])},${y(0)}${bars.join("")}H${x(0)}`;
      };
      let sum = Array(panel.ages).fill(0);
      const stacked = frame.groups.map((cells) => (sum = own(cells).map((v, i) => v + sum[i])));
      for (let group = stacked.length - 1; group >= 0; group--) {
        add(svg, "path", { class: "group", d: `${edge(stacked[group])}V${y(0)}Z`, fill: panel.colours[group] });
      }
      if (frame.outline) {
        const d = edge(own(frame.outline));
        add(svg, "path", { d, fill: "none", stroke: "#fff", "stroke-width": 4 });
        add(svg, "path", { class: "limit", d, fill: "none", stroke: INK, "stroke-width": 1.4 });
      }
      for (let n = s; n * tick <= scale * 0.98; n++) {
        const at = x(side * n * tick);
        add(svg, "line", { x1: at, x2: at, y1: bottom, y2: bottom + 4, stroke: INK });
        const text = Number(((n * tick) / size).toPrecision(6)).toLocaleString("en");
        add(svg, "text", { x: at, y: bottom + 18, "text-anchor": "middle" }, text);
      }
      const above = { x: x((side * scale) / 2), y: 11, "text-anchor": "middle" };
      add(svg, "text", { ...above, class: "side" }, side > 0 ? "Women" : "Men");
    });
    if (panel.sexes.length > 1) add(svg, "line", { x1: centre, x2: centre, y1: top, y2: bottom, stroke: "#fff" });
  }

  function describe(panel, { view, at, groups, outline }) {
    const list = panel.node.querySelector(".key ul");
    const sizes = groups.map((cells) => cells.reduce((a, b) => a + b));
    const total = sizes.reduce((a, b) => a + b);
    const entry = (kind, colour, name, value) => {
      const item = add(list, "li", { class: kind });
      add(item, "i", { style: `background: ${colour}` });
      add(item, "span", {}, name);
      add(item, "span", {}, value);
    };
    panel.node.querySelector(".size").textContent = `${view.sizes[at]} in ${panel.years[at]}`;
    list.replaceChildren();
    panel.groups.forEach((name, group) =>
      entry("share", panel.colours[group], name, total ? `${((100 * sizes[group]) / total).toFixed(1)}%` : "–"));
    if (outline) entry("outline", INK, view.limitLabel, view.limitSize);
  }

  function update() {
    const year = data.years[slider.value];
    const frames = data.panels.map((panel) => frameOf(panel, year));
    const widths = frames.map((frame) => frame.width);
    const widest = Math.max(...widths);
    const shared = widest <= SHARED_SCALE * Math.min(...widths);
    data.panels.forEach((panel, i) => {
      draw(panel, frames[i], shared ? widest : widths[i]);
      describe(panel, frames[i]);
    });
    document.querySelector("#pyramid output").textContent = year;
    slider.setAttribute("aria-valuetext", year);
  }

  let timer = null;
  function stop() {
    clearInterval(timer);
    timer = null;
    play.textContent = "Play";
  }
  play.addEventListener("click", () => {
    if (timer) return stop();
    if (slider.value === slider.max) slider.value = 0;
    play.textContent = "Pause";
    update();
    timer = setInterval(() => {
      slider.stepUp();
      update();
      if (slider.value === slider.max) stop();
    }, Math.min(800, Math.max(70, 8000 / data.years.length)));
  });
  slider.addEventListener("input", () => {
    stop();
    update();
  });
  addEventListener("resize", update);

  document.querySelectorAll(".panel").forEach((node, i) => {
    const panel = Object.assign(data.panels[i], { node });
    if (panel.views.length === 1) return;
    const menu = add(node, "select", { "aria-label": "Population shown", autocomplete: "off" });
    for (const view of panel.views) add(menu, "option", {}, view.name);
    node.querySelector(".drawing").before(menu);
    menu.selectedIndex = panel.shown;
    menu.addEventListener("change", () => {
      panel.shown = menu.selectedIndex;
      update();
    });
  });
  document.querySelector(".controls").hidden = data.years.length === 1;
  update();
})();
