// What each view draws and says. Users' text enters the page through element() alone, as text.

const INK = "#1d2733", MUTED = "#55606c";
const STATES = { before: "without the project", after: "with the project" };
const GAINS = { share: "Share of income", total: "Total", per_head: "Per head" };
// Darker and wider as the load grows, so that hue is never needed.
const LOADS = [
  { from: 0, text: "under 50%", colour: "#7fa8cc", width: 1 },
  { from: 500, text: "50 to 80%", colour: "#f0a830", width: 1.8 },
  { from: 800, text: "80 to 100%", colour: "#d55e00", width: 2.8 },
  { from: 1000, text: "100 to 120%", colour: "#9c1750", width: 3.8 },
  { from: 1200, text: "120% or more", colour: "#2a0a45", width: 5 },
];

function element(tag, kind, ...children) {
  const made = document.createElement(tag);
  if (kind) made.className = `webmap-${kind}`;
  made.append(...children);
  return made;
}

function formatter(options) {
  const format = new Intl.NumberFormat("en-US", options);
  return (value) => (Number.isFinite(value) ? format.format(value).replace("-", "−") : "–");
}
const plain = formatter({ maximumSignificantDigits: 3 });
const signed = formatter({ maximumSignificantDigits: 3, signDisplay: "exceptZero" });
const fixed = (digits, signDisplay) =>
  formatter({ minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay });
const [WHOLE, TENTHS] = [0, 1].map((digits) => [fixed(digits, "auto"), fixed(digits, "exceptZero")]);

function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((step) => step * power <= value) ?? 1);
}

function key(text, colour, width, dashed) {
  const sample = element("i");
  sample.style.borderTop = `${Math.max(width, 1)}px ${dashed ? "dashed" : "solid"} ${colour}`;
  return element("div", "key", sample, text);
}

function group(heading, remark, ...keys) {
  return element("div", "", element("div", "heading", heading), element("div", "remark", remark), ...keys);
}

// A view has `pen(line)`, a colour and width or null for a faint line, and `legend`.

function trafficView(data, { state, vehicle }) {
  const { top, topChange, least, name } = data.links.vehicles[vehicle];
  const [before, after] = ["before", "after"].map((when) => data.columns[`tenths_${when}_${vehicle}`]);
  const [thinnest, widest] = before.length < 2000 ? [1, 11] : [0.75, 7];
  const limit = state === "change" ? topChange : top;
  const width = (flow) => Math.round(4 * (thinnest + (widest - thinnest) * Math.min(flow / limit, 1))) / 4;
  const flow = (line) => (state === "change" ? after[line] - before[line] : (state === "before" ? before : after)[line]) / 10;
  const capped = before.some((_, line) => Math.abs(flow(line)) > limit + 0.1);
  const samples = (sign, colour) =>
    [1, 2.5, 10].map((step) => {
      const value = step === 1 && capped ? limit : roundDown(limit / step);
      return key(sign + plain(value) + (step === 1 && capped ? " or more" : ""), colour, width(value));
    });
  const { more, less, idle, layers } = data.colours;
  const unit = name === null ? "AADT (vehicles a day)" : `AADT (vehicles a day): ${name}`;
  const remark = "Both directions together, without local traffic. A train is one vehicle.";
  if (state === "change") {
    const pen = (line) => {
      const size = Math.abs(flow(line));
      return size < least ? null : { colour: flow(line) > 0 ? more : less, width: width(size) };
    };
    const small = key(`less than ${plain(least)}`, idle, 1);
    const keys = before.some((_, line) => pen(line))
      ? [...samples("+", more), small, ...samples("−", less).reverse()]
      : [small];
    return { pen, legend: [group(unit, `With the project minus without it. ${remark}`, ...keys)] };
  }
  const colour = (layer) => layers[layer % layers.length];
  return {
    pen: (line) => (flow(line) > 0 ? { colour: colour(data.columns.layer[line]), width: width(flow(line)) } : null),
    legend: [
      group(`${unit}, ${STATES[state]}`, remark, ...samples("", MUTED), key("none", idle, 1)),
      group("Layer", "", ...data.links.layers.map((layer, place) => key(layer, colour(place), 3))),
    ],
  };
}

// The largest of a figure over the periods, if `period` is -1. NaN where there is none.
function worst(data, figure, state, period, line) {
  if (period >= 0) return data.columns[`${figure}_${state}_${period}`][line];
  const known = data.links.periods.map((_, own) => worst(data, figure, state, own, line)).filter(Number.isFinite);
  return known.length ? Math.max(...known) : NaN;
}

function loadView(data, { state, period }) {
  const { more, less, idle } = data.colours;
  const load = (own, line) => worst(data, "permille", own, period, line);
  const thin = data.links.ids.length < 2000 ? 1.5 : 0.8;
  const { periods } = data.links;
  const when = period >= 0 ? ` in period ${periods[period]}` : periods.length > 1 ? " in each link's busiest period" : "";
  const remark = `The fuller direction${when}, local traffic included.`;
  if (state === "change") {
    const steps = [[200, 6, "20 or more"], [50, 3.5, "5 to 20"], [10, 1.6, "1 to 5"]];
    const keys = (word, colour) => steps.map(([, width, text]) => key(`${word} ${text}`, colour, width));
    return {
      pen(line) {
        const change = load("after", line) - load("before", line);
        const step = steps.find(([from]) => Math.abs(change) >= from);
        return step ? { colour: change > 0 ? more : less, width: step[1] } : null;
      },
      legend: [
        group("Change in volume over capacity", `Percentage points. ${remark}`, ...keys("up", more),
          key("less than 1, or no figure", idle, 1), ...keys("down", less).reverse()),
      ],
    };
  }
  const pens = LOADS.map((own) => ({ ...own, width: own.width * thin }));
  return {
    pen(line) {
      const value = load(state, line);
      return pens.findLast((own) => value >= own.from) ?? null;
    },
    legend: [
      group(`Volume over capacity, ${STATES[state]}`, remark,
        ...pens.map((own) => key(own.text, own.colour, own.width)).reverse(), key("no limit to capacity", idle, 1)),
    ],
  };
}

function gainText(gain, value) {
  if (!Number.isFinite(value)) return "–";
  if (gain === "share") return `${signed(value)}%`;
  const [size, word] = [[1e12, " tn"], [1e9, " bn"], [1e6, " m"]].find(([own]) => Math.abs(value) >= own) ?? [1, ""];
  return signed(value / size) + word;
}

function welfareView(data, { gain }) {
  const values = data.regions.gains[gain], ramp = data.colours.welfare;
  const limit = Math.max(...values.map(Math.abs));
  const bar = element("div", "ramp");
  bar.style.background = `linear-gradient(to right, ${ramp})`;
  const ticks = [gainText(gain, -limit), "0", gainText(gain, limit)].map((text) => element("span", "", text));
  const keys = limit ? [bar, element("div", "ticks", ...ticks)] : [element("div", "", "No change in any region")];
  if (values.some((value) => value < 0)) keys.push(element("div", "key", element("i", "hatched"), "loses"));
  if (values.includes(null)) keys.push(key("no figure", data.colours.idle, 12));
  return {
    pen: () => null,
    fill: (area) =>
      values[area] === null ? data.colours.idle : ramp[Math.round(((ramp.length - 1) / 2) * (1 + values[area] / (limit || 1)))],
    figure: (area) => gainText(gain, values[area]),
    loses: (area) => values[area] < 0,
    // A loss is named sooner than a gain of its size.
    weight: (area) => Math.abs(values[area]) / (limit || 1) + (values[area] < 0 ? 0.2 : 0),
    legend: [group(gainHeading(data, gain), data.regions.basis, ...keys)],
  };
}

function gainHeading({ currency }, gain) {
  return `Gain, ${{ share: "% of income", total: `${currency} a year`, per_head: `${currency} a head a year` }[gain]}`;
}

// `mark(zone)` is a radius in pixels, which is negative for a loss and 0 for next to nothing.
function zoneGainView(data, { gain }) {
  const values = data.columns[`zone_${gain}`], [top, least] = data.zones.scales[gain];
  const ink = values.reduce((sum, value) => sum + Math.min(Math.abs(value || 0) / top, 1), 0);
  const largest = Math.max(6, Math.min(80 / Math.sqrt(ink), 24));
  const radius = (size) => Math.max(2, largest * Math.sqrt(Math.min(size / top, 1)));
  const sample = (text, kind, colour, across) => {
    const mark = element("b", kind);
    Object.assign(mark.style, { width: `${across}px`, height: `${across}px`, background: colour });
    return element("div", "key", element("span", "mark", mark), text);
  };
  const capped = values.some((value) => Math.abs(value) > 1.001 * top);
  const sizes = [capped ? top : roundDown(top), roundDown(top / 5), roundDown(top / 25)];
  const keys = sizes.map((size, place) => sample(gainText(gain, size) + (capped && !place ? " or more" : ""), "dot", data.colours.gain, 2 * radius(size)));
  keys.push(sample(`within ±${gainText(gain, least).slice(1)}`, "dot", MUTED, 3), sample("loses", "triangle", data.colours.loss, 12));
  return {
    pen: () => null,
    mark: (zone) => (Math.abs(values[zone]) >= least ? Math.sign(values[zone]) * radius(Math.abs(values[zone])) : 0),
    legend: [group(gainHeading(data, gain), "The user benefit of every class, counted half to each end of a trip.", ...keys)],
  };
}

function makeView(data, choice) {
  const view = { traffic: trafficView, load: loadView, welfare: welfareView, zone_gains: zoneGainView }[choice.show](data, choice);
  view.ofGains = Boolean(view.fill || view.mark);
  view.absent = view.ofGains ? null : { before: "new", after: "closed" }[choice.state];
  const keys = data.works
    .filter((_, place) => data.columns.works?.includes(place))
    .map(({ kind, text, colour }) => key(kind === view.absent ? `${text} (dashed: not open)` : text, colour, 10));
  if (keys.length) view.legend.push(group("The project", "", ...keys));
  if (data.areas.size) view.legend.push(key("outside the regions", data.colours.outside, 12));
  view.zones = choice.zones;
  if (view.zones)
    view.legend.push(group(`${WHOLE[0](data.zones.names.length)} zones`, "A dot is a centroid.", key("connector", data.zones.colour, 1)));
  return view;
}

function grid(rows) {
  const cells = rows.flatMap(({ cells, head }) =>
    cells.map((text, place) => {
      const cell = element("span", place ? "figure" : "", text);
      cell.classList.toggle("webmap-heading", Boolean(head));
      if (cells.length === 1) cell.style.gridColumn = "1 / -1";
      return cell;
    }));
  const made = element("div", "grid", ...cells);
  made.style.gridTemplateColumns = `1fr repeat(${rows[0].cells.length - 1}, auto)`;
  return made;
}

function linkFigures(data, choice, line) {
  const { links, columns } = data;
  const row = (label, [before, after], [level, change]) =>
    ({ cells: [label, level(before), level(after), change(after - before)] });
  const pair = (read) => ["before", "after"].map(read);
  const rows = [{ head: true, cells: ["AADT", "Before", "After", "Change"] }];
  links.vehicles.forEach(({ name }, place) => {
    const flows = pair((when) => columns[`tenths_${when}_${place}`][line] / 10);
    if (!place || flows.some(Boolean)) rows.push(row(name ?? "All, both ways", flows, Math.max(...flows) < 100 ? TENTHS : WHOLE));
  });
  const period = choice.show === "load" ? choice.period : -1;
  const [loads, times] = ["permille", "seconds"].map((figure) => pair((when) => worst(data, figure, when, period, line)));
  if (times.some(Number.isFinite)) {
    const when = period >= 0 ? `, ${links.periods[period]}` : links.periods.length > 1 ? " and period" : "";
    rows.push({ head: true, cells: [`Worst direction${when}`] });
    rows.push(row("Minutes", times.map((seconds) => seconds / 60), TENTHS));
  }
  if (loads.some(Number.isFinite)) rows.push(row("% of capacity", loads.map((load) => load / 10), TENTHS));
  const about = [links.layers[columns.layer[line]], links.types[columns.type[line]],
    `${plain(columns.metres[line] / 1000)} km`, data.works[columns.works[line]]?.text];
  const name = links.names[columns.name[line]], id = `Link ${links.ids[line]}`;
  return [group(name || id, [...new Set([name && id, ...about])].filter(Boolean).join(" · ")), grid(rows)];
}

function zoneFigures({ zones, columns, currency }, zone, view) {
  if (view.mark) {
    const rows = Object.keys(zones.scales).map((gain) => ({ cells: [`${GAINS[gain]}, ${currency}`, gainText(gain, columns[`zone_${gain}`][zone])] }));
    return [group(zones.names[zone], "User benefit a year"), grid(rows)];
  }
  const weight = columns.zone_weight[zone], places = columns.zone_places[zone];
  const rows = [
    Number.isFinite(weight) && ["Weight", (weight < 100 ? plain : WHOLE[0])(weight)],
    places && ["Places", WHOLE[0](places)],
    ["Connectors", WHOLE[0](columns.zone_connectors[zone])],
  ];
  return [group(zones.names[zone], "Zone"), grid(rows.filter(Boolean).map((cells) => ({ cells })))];
}

function regionFigures(data, area) {
  const rows = Object.entries(data.regions.gains).map(([gain, values]) => ({
    cells: [GAINS[gain] + (gain === "share" ? "" : `, ${data.currency}`), gainText(gain, values[area])],
  }));
  return [group(data.regions.names[area], "Gain a year"), grid(rows)];
}
