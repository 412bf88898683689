// A small plot of the latest samples, from zero to their highest.

const SAMPLES = 30;
const WIDTH = 104;
const HEIGHT = 30;

/**
 * @param {string} tag
 * @param {string} className
 */
function shape(tag, className) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  element.setAttribute("class", className);
  return element;
}

/**
 * The stretches of points between gaps, with the newest at the right edge.
 * @param {(number | null)[]} values
 * @param {number} top
 */
function stretches(values, top) {
  /** @type {[x: number, y: number][][]} */
  const all = [[]];
  values.forEach((value, place) => {
    const x = WIDTH * (1 - (values.length - 1 - place) / (SAMPLES - 1));
    if (value === null) all.push([]);
    else all[all.length - 1].push([x, HEIGHT * (1 - value / top)]);
  });
  return all.filter((points) => points.length > 0);
}

export class Plot {
  element = shape("svg", "plot");

  /** @param {string[]} names the CSS class of each series */
  constructor(...names) {
    this.series = names.map((name) => ({
      values: /** @type {(number | null)[]} */ ([]),
      area: this.element.appendChild(shape("path", `area ${name}`)),
      line: this.element.appendChild(shape("path", `line ${name}`)),
    }));
    this.element.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
    this.element.setAttribute("preserveAspectRatio", "none");
    this.element.setAttribute("aria-hidden", "true"); // its latest value stands beside it
  }

  /** @param {(number | null)[]} sample a value or a gap for each series */
  add(...sample) {
    this.series.forEach((one, place) => {
      one.values = [...one.values, sample[place]].slice(-SAMPLES);
    });
    const top = Math.max(...this.series.flatMap(({ values }) => values.map(Number))) * 1.1 || 1;
    for (const { values, area, line } of this.series) {
      const all = stretches(values, top);
      // With "h0", a single point is drawn as a dot.
      line.setAttribute("d", all.map((points) => `M${points.join("L")}h0`).join(""));
      area.setAttribute(
        "d",
        all.map((points) => `M${points.join("L")}V${HEIGHT}H${points[0][0]}z`).join(""),
      );
    }
  }
}
