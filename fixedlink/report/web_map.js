// The map's controls, and its answers to mouse, touch and keyboard.

class WebMap {
  constructor(root, data) {
    const part = (kind) => root.querySelector(`.webmap-${kind}`);
    Object.assign(this, { root, data, part, base: part("base"), tip: part("tip") });
    this.context = this.base.getContext("2d");
    this.over = part("over").getContext("2d");
    this.choice = { state: "change", vehicle: 0, period: -1, zones: false };
    this.camera = { x: 0, y: 0, scale: 1, width: 0, height: 0 };
    this.makeControls();
    this.listenToPointers();
    this.listenToKeys();
    this.choose({});
    // Its controls are there from the start, so that Tab finds them. Only drawing waits until the reader is near.
    const watcher = new IntersectionObserver((entries) => {
      if (!entries.some((entry) => entry.isIntersecting)) return;
      watcher.disconnect();
      new ResizeObserver(() => this.resize()).observe(this.base);
    }, { rootMargin: "1000px" });
    watcher.observe(root);
  }

  makeControls() {
    const { links, regions, zones, columns, project } = this.data;
    const buttons = (name, label, options) => {
      const made = element("div", "choice", ...options.map(([value, text]) => {
        const button = element("button", "", text);
        Object.assign(button, { type: "button", name, value, onclick: () => this.choose({ [name]: value }) });
        return button;
      }));
      made.setAttribute("role", "group");
      made.setAttribute("aria-label", label);
      return made;
    };
    const select = (name, label, texts, first) => {
      const made = element("select", "", ...texts.map((text, place) => new Option(text, first + place)));
      made.setAttribute("aria-label", label);
      made.onchange = () => this.choose({ [name]: Number(made.value) });
      return made;
    };
    const toggle = (name, text) =>
      Object.assign(element("button", "toggle", text), { type: "button", name, onclick: () => this.choose({ [name]: !this.choice[name] }) });
    const limited = Object.keys(columns).some((name) => name.startsWith("permille") && columns[name].some(Number.isFinite));
    const ofTraffic = this.root.dataset.kind === "traffic";
    const offered = ofTraffic
      ? [["traffic", "Traffic"], limited && ["load", "Volume / capacity"]]
      : [regions && ["welfare", "By region"], zones?.scales && ["zone_gains", "By zone"]];
    const shows = offered.filter(Boolean), every = shows.map(([show]) => show);
    this.choice.show = every[0];
    this.gains = { welfare: Object.keys(regions?.gains ?? {}), zone_gains: Object.keys(zones?.scales ?? {}) };
    // Each control, with the views that it belongs to.
    const own = ofTraffic
      ? [
          [buttons("state", "State", [["before", "Before"], ["after", "After"], ["change", "Change"]]), every],
          links.vehicles.length > 2 && [select("vehicle", "Vehicle", links.vehicles.map(({ name }) => name ?? "All vehicles"), 0), ["traffic"]],
          links.periods.length > 1 && [select("period", "Period", ["Busiest period", ...links.periods], -1), ["load"]],
          zones && [toggle("zones", "Zones"), every],
        ]
      : every.map((show) => this.gains[show].length > 1 && [buttons("gain", "Gain", this.gains[show].map((gain) => [gain, GAINS[gain]])), [show]]);
    this.controls = [shows.length > 1 && [buttons("show", "Show", shows), every], ...own].filter(Boolean);
    this.part("controls").append(...this.controls.map(([control]) => control));
    const actions = {
      in: () => this.zoom(2),
      out: () => this.zoom(0.5),
      project: () => this.fit(this.data.lines.bounds(project), 0.6),
      whole: () => this.fit(this.data.frames.whole),
    };
    for (const button of this.part("zoom").children) {
      button.onclick = actions[button.dataset.do];
      button.hidden = button.dataset.do === "project" && !project.length;
    }
  }

  choose(change) {
    const choice = Object.assign(this.choice, change);
    if (this.gains[choice.show]?.includes(choice.gain) === false) choice.gain = this.gains[choice.show][0];
    for (const [control, views] of this.controls) control.hidden = !views.includes(choice.show);
    for (const button of this.part("controls").querySelectorAll("button"))
      button.setAttribute("aria-pressed", choice[button.name] === (button.value || true));
    this.view = sortLines(this.data, makeView(this.data, choice));
    const target = this.view.fill ? "region" : this.view.mark ? "zone" : "link";
    const hint = element("div", "remark", `Point at or tap a ${target} for its figures. Drag to pan, and hold Ctrl or ⌘ as you scroll to zoom. On a touch screen, use two fingers.`);
    this.part("legend").replaceChildren(...this.view.legend, hint);
    if (!this.steered) this.home();
    this.draw();
  }

  resize() {
    const { clientWidth: width, clientHeight: height } = this.base;
    if (!width || !height) return;
    Object.assign(this.camera, { width, height });
    for (const context of [this.context, this.over]) {
      Object.assign(context.canvas, { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) });
      context.scale(context.canvas.width / width, context.canvas.height / height);
    }
    if (!this.steered) this.home();
    this.draw();
  }

  framing([west, south, east, north], share = 0.92) {
    const least = 1000 * this.data.stepKm, { width, height } = this.camera;
    const scale = share * Math.min(width / Math.max(east - west, least), height / Math.max(north - south, least));
    return { x: (west + east) / 2, y: (south + north) / 2, scale };
  }

  // Until the reader moves the map, each view has its own frame.
  home() {
    this.steered = false;
    Object.assign(this.camera, this.framing(this.data.frames[this.choice.show] ?? this.data.frames.traffic));
  }

  fit(bounds, share) {
    this.move(this.framing(bounds, share));
  }

  zoom(factor, pixel = [this.camera.width / 2, this.camera.height / 2]) {
    const { camera, data } = this, [x, y] = toPlace(camera, ...pixel);
    const scale = Math.max(this.framing(data.frames.whole).scale / 4, Math.min(camera.scale * factor, 2 / data.stepKm));
    const kept = camera.scale / scale;
    this.move({ x: x + (camera.x - x) * kept, y: y + (camera.y - y) * kept, scale });
  }

  pan(dx, dy) {
    const { x, y, scale } = this.camera;
    this.move({ x: x - dx / scale, y: y + dy / scale });
  }

  move(to) {
    Object.assign(this.camera, to);
    this.steered = true;
    this.clearTip();
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => (this.picture ? this.slide() : this.draw()));
  }

  // A large network cannot be drawn for every frame, so its last picture moves until the reader pauses.
  slide() {
    const { camera, context, picture: { canvas, corners } } = this;
    const [[left, top], [right, bottom]] = corners.map((corner) => toScreen(camera, ...corner));
    clear(context, camera, this.data);
    context.drawImage(canvas, left, top, right - left, bottom - top);
    this.showScale();
    clearTimeout(this.pause);
    this.pause = setTimeout(() => this.draw(), 150);
  }

  draw() {
    const { camera, base, data } = this;
    if (!camera.width) return;
    clearTimeout(this.pause);
    paint(this.context, camera, data, this.view);
    if (data.lines.x.length + data.rings.x.length + (data.zones?.paths.x.length ?? 0) > 20000) {
      const canvas = Object.assign(this.picture?.canvas ?? element("canvas"), { width: base.width, height: base.height });
      canvas.getContext("2d").drawImage(base, 0, 0);
      this.picture = { canvas, corners: [toPlace(camera, 0, 0), toPlace(camera, camera.width, camera.height)] };
    }
    this.showScale();
    this.root.dataset.drawn = "true";
  }

  showScale() {
    const km = roundDown(130 / this.camera.scale), bar = this.part("scale");
    bar.textContent = km < 1 ? `${plain(1000 * km)} m` : `${plain(km)} km`;
    bar.style.width = `${km * this.camera.scale}px`;
  }

  clearTip() {
    this.tip.hidden = true;
    this.over.clearRect(0, 0, this.camera.width, this.camera.height);
  }

  showTip(pixel, reach) {
    const { camera, data, view, over, tip } = this;
    this.clearTip();
    const zone = view.zones || view.mark ? zoneAt(camera, data.zones, pixel, view.mark ? 2 * reach : reach) : -1;
    const found = zone >= 0 || view.mark ? zone : view.fill ? areaAt(over, camera, data, pixel) : lineAt(camera, data, view, pixel, reach);
    if (found < 0) return;
    if (zone >= 0) {
      if (!view.mark) data.zones.paths.stroke(over, camera, data.zones.spokes[zone], INK, 2);
      over.beginPath();
      over.arc(...toScreen(camera, ...data.zones.points[zone]), 5, 0, 2 * Math.PI);
      Object.assign(over, { fillStyle: INK }).fill();
    } else if (view.fill) {
      traceArea(over, camera, data, found);
      Object.assign(over, { strokeStyle: INK, lineWidth: 1.5 }).stroke();
    } else {
      data.lines.stroke(over, camera, [found], "#fff", view.widths[found] + 6);
      data.lines.stroke(over, camera, [found], INK, view.widths[found] + 2);
    }
    tip.replaceChildren(...(zone >= 0 ? zoneFigures(data, zone, view) : view.fill ? regionFigures(data, found) : linkFigures(data, this.choice, found)));
    tip.hidden = false;
    const [x, y] = pixel, { offsetWidth: width, offsetHeight: height } = tip;
    tip.style.left = `${Math.max(0, Math.min(x + 14, camera.width - width))}px`;
    tip.style.top = `${y + 16 + height > camera.height && y > camera.height / 2 ? y - 16 - height : y + 16}px`;
  }

  listenToPointers() {
    const { base } = this, down = new Map();
    const pixelOf = (event) => [event.offsetX, event.offsetY];
    const apart = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]);
    let dragged = false;
    base.onpointerdown = (event) => {
      if (event.button) return;
      base.setPointerCapture(event.pointerId);
      down.set(event.pointerId, pixelOf(event));
      dragged = down.size > 1;
    };
    base.onpointermove = (event) => {
      const now = pixelOf(event), last = down.get(event.pointerId);
      if (!last) return this.showTip(now, 6);
      if (!dragged && apart(now, last) < 5) return; // a finger that taps is never quite still
      dragged = true;
      down.set(event.pointerId, now);
      if (event.pointerType === "touch" && down.size < 2) return; // one finger scrolls the page
      this.pan((now[0] - last[0]) / down.size, (now[1] - last[1]) / down.size);
      const other = [...down.values()].find((pixel) => pixel !== now);
      if (other) this.zoom(apart(now, other) / (apart(last, other) || 1), [(now[0] + other[0]) / 2, (now[1] + other[1]) / 2]);
    };
    base.onpointerup = (event) => {
      if (down.delete(event.pointerId) && !dragged) this.showTip(pixelOf(event), event.pointerType === "touch" ? 16 : 6);
    };
    base.onpointercancel = (event) => down.delete(event.pointerId);
    base.onpointerleave = (event) => event.pointerType === "touch" || this.clearTip();
    base.onblur = () => this.clearTip();
    this.part("controls").onclick = () => this.clearTip();
    base.ondblclick = (event) => this.zoom(2, pixelOf(event));
    base.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // the wheel alone scrolls the page
      event.preventDefault();
      // A pinch on a touchpad comes as Ctrl and the wheel, in small steps.
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoom(2 ** Math.max(-1, Math.min(-pixels / (Math.abs(pixels) < 40 ? 60 : 240), 1)), pixelOf(event));
    }, { passive: false });
    base.addEventListener("touchmove", (event) => event.touches.length > 1 && event.cancelable && event.preventDefault(), { passive: false });
  }

  listenToKeys() {
    const actions = {
      ArrowLeft: () => this.pan(60, 0),
      ArrowRight: () => this.pan(-60, 0),
      ArrowUp: () => this.pan(0, 60),
      ArrowDown: () => this.pan(0, -60),
      "+": () => this.zoom(1.5),
      "=": () => this.zoom(1.5),
      "-": () => this.zoom(1 / 1.5),
      Home: () => (this.clearTip(), this.home(), this.draw()),
      Enter: () => this.showTip([this.camera.width / 2, this.camera.height / 2], 60),
      Escape: () => this.clearTip(),
    };
    this.base.onkeydown = (event) => {
      if (!actions[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      actions[event.key]();
    };
  }
}

addEventListener("DOMContentLoaded", async () => {
  const roots = document.querySelectorAll(".webmap"), unpacked = {};
  for (const root of roots) root.hidden = false;
  for (const root of roots) {
    const { source } = root.dataset;
    if (window.DecompressionStream) new WebMap(root, (unpacked[source] ??= await unpack(document.getElementById(source).textContent)));
    else root.replaceChildren("The interactive map needs a newer browser. The results folder has the maps as pictures.");
  }
});
