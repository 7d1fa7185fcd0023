// Drawing and picking. Places are in km; a camera has its centre `x`, `y`, its `scale` in pixels a km, and its size.

const LAND = "#fdfcf9", BORDER = "#b4bbc3";

async function unpack(text) {
  const packed = atob(text), deflated = new Uint8Array(packed.length);
  for (let i = 0; i < packed.length; i++) deflated[i] = packed.charCodeAt(i);
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const end = bytes.indexOf(10), planes = bytes.subarray(end + 1), count = planes.length / 4;
  const data = JSON.parse(new TextDecoder().decode(bytes.subarray(0, end)));
  const joined = new Uint8Array(planes.length), numbers = new Float32Array(joined.buffer);
  for (let plane = 0; plane < 4; plane++) for (let i = 0; i < count; i++) joined[4 * i + plane] = planes[plane * count + i];
  let at = 0;
  data.columns = Object.fromEntries(Object.entries(data.sizes).map(([name, size]) => [name, numbers.subarray(at, (at += size))]));
  data.lines = new Paths(data, "line");
  data.rings = new Paths(data, "ring");
  data.areas = new Map();
  data.columns.ring_area.forEach((area, ring) => addTo(data.areas, area, ring));
  data.project = [...data.lines.counts.keys()].filter((line) => data.columns.works[line] >= 0);
  if (data.zones) placeZones(data);
  return data;
}

// Give the zones their centroids, and the connectors their paths.
function placeZones({ zones, columns, stepKm }) {
  const steps = { spoke_count: [], spoke_dx: [], spoke_dy: [] };
  let x = 0, y = 0, penX = 0, penY = 0, spoke = 0;
  zones.spokes = [];
  zones.points = zones.names.map((_, zone) => {
    x += columns.zone_dx[zone]; y += columns.zone_dy[zone];
    zones.spokes.push(Array.from({ length: columns.zone_connectors[zone] }, () => {
      const dx = columns.connector_dx[spoke], dy = columns.connector_dy[spoke];
      steps.spoke_count.push(2);
      steps.spoke_dx.push(x - penX, dx);
      steps.spoke_dy.push(y - penY, dy);
      penX = x + dx; penY = y + dy;
      return spoke++;
    }));
    return [x * stepKm, y * stepKm];
  });
  zones.paths = new Paths({ columns: steps, stepKm }, "spoke");
}

function addTo(lists, name, item) {
  if (!lists.has(name)) lists.set(name, []);
  lists.get(name).push(item);
}

const toScreen = (camera, x, y) =>
  [camera.width / 2 + (x - camera.x) * camera.scale, camera.height / 2 - (y - camera.y) * camera.scale];
const toPlace = (camera, x, y) =>
  [camera.x + (x - camera.width / 2) / camera.scale, camera.y - (y - camera.height / 2) / camera.scale];

class Paths {
  constructor({ columns, stepKm }, name) {
    const summed = (steps) => {
      let sum = 0;
      return new Float64Array(steps).map((step) => (sum += step) * stepKm);
    };
    const counts = (this.counts = columns[`${name}_count`]);
    const [x, y] = ([this.x, this.y] = [summed(columns[`${name}_dx`]), summed(columns[`${name}_dy`])]);
    this.start = new Uint32Array(counts.length + 1);
    this.boxes = Array.from(counts, (count, path) => {
      const end = (this.start[path + 1] = this.start[path] + count);
      let west = Infinity, south = Infinity, east = -Infinity, north = -Infinity;
      for (let i = this.start[path]; i < end; i++) {
        west = Math.min(west, x[i]); east = Math.max(east, x[i]);
        south = Math.min(south, y[i]); north = Math.max(north, y[i]);
      }
      return [west, south, east, north];
    });
  }

  near(path, x, y, reachX, reachY) {
    const box = this.boxes[path];
    return box[0] <= x + reachX && box[2] >= x - reachX && box[1] <= y + reachY && box[3] >= y - reachY;
  }

  bounds(paths) {
    return [Math.min, Math.min, Math.max, Math.max].map((pick, side) =>
      paths.map((path) => this.boxes[path][side]).reduce((one, other) => pick(one, other)));
  }

  // Begin a path of those in sight, without the vertices that lie within a pixel of the last.
  trace(context, camera, paths) {
    const { scale } = camera, [left, top] = toScreen(camera, 0, 0);
    context.beginPath();
    for (const path of paths) {
      if (!this.near(path, camera.x, camera.y, (camera.width / 2 + 20) / scale, (camera.height / 2 + 20) / scale)) continue;
      const first = this.start[path], last = this.start[path + 1] - 1;
      let lastX = 0, lastY = 0;
      for (let i = first; i <= last; i++) {
        const x = left + this.x[i] * scale, y = top - this.y[i] * scale;
        if (i === first) context.moveTo(x, y);
        else if (i === last || Math.abs(x - lastX) + Math.abs(y - lastY) > 1) context.lineTo(x, y);
        else continue;
        lastX = x; lastY = y;
      }
    }
  }

  stroke(context, camera, paths, colour, width) {
    Object.assign(context, { strokeStyle: colour, lineWidth: width, lineCap: "round", lineJoin: "round" });
    // One huge path is far slower than many small ones.
    for (let at = 0; at < paths.length; at += 100) {
      this.trace(context, camera, paths.slice(at, at + 100));
      context.stroke();
    }
  }

  distance(path, x, y) {
    let least = Infinity;
    for (let i = this.start[path] + 1; i < this.start[path + 1]; i++) {
      const dx = this.x[i] - this.x[i - 1], dy = this.y[i] - this.y[i - 1], px = x - this.x[i - 1], py = y - this.y[i - 1];
      const along = Math.max(0, Math.min(1, (px * dx + py * dy) / (dx * dx + dy * dy) || 0));
      least = Math.min(least, Math.hypot(px - along * dx, py - along * dy));
    }
    return least;
  }
}

// Sort the lines by pen once for a view, so that moving the map only draws.
function sortLines(data, view) {
  const batches = new Map();
  view.faint = [];
  view.closed = [];
  view.widths = data.lines.counts.map((_, line) => {
    if (view.absent && data.works[data.columns.works[line]]?.kind === view.absent) return view.closed.push(line), 0;
    const pen = view.pen(line);
    if (!pen) return view.faint.push(line), 0;
    addTo(batches, `${pen.width} ${pen.colour}`, line);
    return pen.width;
  });
  view.batches = [...batches.values()].map((lines) => ({ ...view.pen(lines[0]), lines })).sort((a, b) => a.width - b.width);
  return view;
}

function traceArea(context, camera, data, area) {
  if (data.areas.has(area)) return data.rings.trace(context, camera, data.areas.get(area));
  context.beginPath();
  context.arc(...toScreen(camera, ...data.regions.points[area]), 9, 0, 2 * Math.PI);
}

function clear(context, camera, data) {
  context.fillStyle = data.areas.size ? data.colours.outside : LAND;
  context.fillRect(0, 0, camera.width, camera.height);
}

function hatching(context, colour) {
  const tile = Object.assign(element("canvas"), { width: 8, height: 8 }), pen = tile.getContext("2d");
  pen.fillStyle = colour;
  for (let step = 0; step < 8; step++) pen.fillRect(step, 7 - step, 1, 1);
  return context.createPattern(tile, "repeat");
}

function paint(context, camera, data, view) {
  const { lines, project, columns } = data;
  const fill = (area) => {
    traceArea(context, camera, data, area);
    Object.assign(context, { fillStyle: view.fill?.(area) ?? LAND, strokeStyle: view.fill ? "#8d969f" : BORDER, lineWidth: 0.6 });
    context.fill("evenodd");
    context.stroke();
    if (!view.loses?.(area)) return;
    // A loss is often so much smaller than the largest gain that its colour would be that of zero.
    Object.assign(context, { fillStyle: (view.hatching ??= hatching(context, data.colours.loss)), strokeStyle: data.colours.loss, lineWidth: 1.5 });
    context.fill("evenodd");
    context.stroke();
  };
  clear(context, camera, data);
  for (const area of data.areas.keys()) fill(area);
  if (!view.fill || !data.areas.size) lines.stroke(context, camera, view.faint, data.colours.idle, view.widths.length < 2000 ? 1 : 0.5);
  for (let place = data.works.length - 1; place >= 0; place--)
    for (const line of project.filter((own) => columns.works[own] === place))
      lines.stroke(context, camera, [line], data.works[place].colour, view.widths[line] + (view.ofGains ? 6 : 10));
  for (const batch of view.batches) lines.stroke(context, camera, batch.lines, batch.colour, batch.width);
  context.setLineDash(view.ofGains ? [] : [4, 4]);
  lines.stroke(context, camera, view.ofGains ? project : view.closed, INK, 1);
  context.setLineDash([]);
  if (view.fill) for (const area of data.regions.names.keys()) if (!data.areas.has(area)) fill(area);
  if (view.zones) paintZones(context, camera, data.zones);
  if (view.mark) paintGains(context, camera, data, view);
  if (data.regions) nameRegions(context, camera, data, view);
}

// The more zones are in sight, the smaller they are drawn.
function paintZones(context, camera, zones) {
  const seen = zones.points.map((point) => toScreen(camera, ...point))
    .filter(([x, y]) => x > -5 && y > -5 && x < camera.width + 5 && y < camera.height + 5);
  const radius = Math.max(0.7, Math.min(4, 50 / Math.sqrt(seen.length)));
  zones.paths.stroke(context, camera, zones.spokes.flat(), zones.colour, radius / 3.5);
  context.fillStyle = zones.colour;
  for (const pixel of seen) {
    context.beginPath();
    context.arc(...pixel, radius, 0, 2 * Math.PI);
    context.fill();
  }
}

// Gains are circles and losses are triangles, which lie on top. So do the smaller of each.
function paintGains(context, camera, { zones, colours }, view) {
  view.order ??= [...zones.points.keys()].sort((a, b) => (view.mark(a) < 0) - (view.mark(b) < 0) || Math.abs(view.mark(b)) - Math.abs(view.mark(a)));
  Object.assign(context, { strokeStyle: "#fff", lineWidth: 0.6 });
  for (const zone of view.order) {
    const [x, y] = toScreen(camera, ...zones.points[zone]), mark = view.mark(zone), half = Math.max(-1.25 * mark, 4);
    context.beginPath();
    if (mark < 0) for (const corner of [[x - half, y - half], [x + half, y - half], [x, y + half]]) context.lineTo(...corner);
    else context.arc(x, y, mark || 1.2, 0, 2 * Math.PI);
    context.closePath();
    context.fillStyle = mark < 0 ? colours.loss : mark ? `${colours.gain}c0` : MUTED;
    context.fill();
    if (mark) context.stroke();
  }
}

// The zone whose centroid is nearest to a pixel, or -1.
function zoneAt(camera, zones, pixel, reach) {
  const [x, y] = toPlace(camera, ...pixel);
  let found = -1, least = reach / camera.scale;
  zones.points.forEach((point, zone) => {
    const away = Math.hypot(point[0] - x, point[1] - y);
    if (away < least) [found, least] = [zone, away];
  });
  return found;
}

// Write the names that fit, those with the largest figures first.
function nameRegions(context, camera, { regions, areas, rings }, view) {
  const isRoomy = (area) =>
    !areas.has(area) || areas.get(area).some((ring) => (rings.boxes[ring][2] - rings.boxes[ring][0]) * camera.scale > 70);
  Object.assign(context, { font: "11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  Object.assign(context, { strokeStyle: "#fff", lineWidth: 3, lineJoin: "round", fillStyle: view.fill ? INK : MUTED });
  const order = [...regions.names.keys()], taken = [], gap = order.length > 12 ? 14 : 2;
  if (view.weight) order.sort((a, b) => view.weight(b) - view.weight(a));
  for (const area of order) {
    // Among many regions, the small figures wait until their region is large on the screen.
    if (view.weight && order.length > 12 && view.weight(area) < 0.2 && !isRoomy(area)) continue;
    const letters = [...regions.names[area]];
    const name = letters.length > 30 ? `${letters.slice(0, 29).join("")}…` : letters.join("");
    const texts = view.figure ? [name, view.figure(area)] : [name.toUpperCase()]; // in capitals, lest they be read as towns
    let [x, y] = toScreen(camera, ...regions.points[area]);
    if (view.fill && !areas.has(area)) y += 24;
    const halfX = Math.max(...texts.map((text) => context.measureText(text).width)) / 2, halfY = 6.5 * texts.length;
    if (x < 0 || x > camera.width || y < halfY || y > camera.height - halfY) continue;
    x = Math.max(halfX + 2, Math.min(x, camera.width - halfX - 2));
    if (taken.some((box) => Math.abs(box.x - x) < box.halfX + halfX + gap && Math.abs(box.y - y) < box.halfY + halfY + gap)) continue;
    taken.push({ x, y, halfX, halfY });
    texts.forEach((text, row) => {
      context.strokeText(text, x, y - halfY + 13 * (row + 0.5));
      context.fillText(text, x, y - halfY + 13 * (row + 0.5));
    });
  }
}

// The line nearest to a pixel, or -1. Of two that are about as near, the wider.
function lineAt(camera, { lines }, view, pixel, reach) {
  const [x, y] = toPlace(camera, ...pixel), km = (reach + 6) / camera.scale;
  let found = -1, least = reach;
  for (let line = 0; line < view.widths.length; line++) {
    if (!lines.near(line, x, y, km, km)) continue;
    const away = lines.distance(line, x, y) * camera.scale - view.widths[line] / 2;
    if (away < least) [found, least] = [line, away];
  }
  return found;
}

// The region at a pixel, or -1. Dots lie on top of areas.
function areaAt(context, camera, data, pixel) {
  const order = [...data.regions.names.keys()].sort((a, b) => data.areas.has(a) - data.areas.has(b));
  const { x, y } = context.getTransform().transformPoint({ x: pixel[0], y: pixel[1] });
  return order.find((area) => (traceArea(context, camera, data, area), context.isPointInPath(x, y, "evenodd"))) ?? -1;
}
