// The panels that show the heart and the torso at the clock's time, and the controls that turn them.

const MOST_PIXELS = 640_000;
const HEAD = [0, 0, 1];
const KEY_TURNS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

class Panel {
  constructor(canvas, frame, viewer) {
    Object.assign(this, { canvas, frame, viewer, isTorso: canvas.id === "torso" });
    this.pen = canvas.getContext("2d", { willReadFrequently: true });
    this.sheet = document.createElement("canvas");
  }

  // Find what each pixel sees. Only turning and cutting need this; time changes just the colours.
  aim() {
    const { canvas, frame, viewer } = this, { heart, torso } = viewer;
    this.width = canvas.clientWidth || 480;
    this.height = this.width / frame.aspect;
    const sharp = Math.max(devicePixelRatio, 2);
    [canvas.width, canvas.height] = [this.width, this.height].map((side) => Math.round(sharp * side));
    const fine = Math.min(sharp, Math.sqrt(MOST_PIXELS / (this.width * this.height)));
    const density = viewer.moving ? fine / 2.2 : fine;
    const [width, height] = [this.width, this.height].map((side) => Math.ceil(density * side));
    this.camera = new Camera(viewer.pose, frame.centre, frame.width_mm, width, height);
    this.view = new HeartView(heart, this.camera, this.isTorso && viewer.solid ? Infinity : viewer.cutMm);
    this.skin = this.isTorso && viewer.solid ? torso.surface.draw(this.camera) : null;
    Object.assign(this.sheet, { width, height });
    this.image = new ImageData(width, height);
  }

  paint(time) {
    const { canvas, pen, camera, viewer, view, image } = this, { look, torso } = viewer;
    image.data.fill(0);
    view.paint(image.data, viewer.showsMap ? view.bands(look) : view.states(time, look), look.colours.silent);
    if (this.skin) torso.paint(image.data, this.skin, camera, time);
    this.sheet.getContext("2d", { willReadFrequently: true }).putImageData(image, 0, 0);
    pen.setTransform(canvas.width / this.width, 0, 0, canvas.width / this.width, 0, 0);
    pen.clearRect(0, 0, this.width + 1, this.height + 1);
    pen.drawImage(this.sheet, 0, 0, this.width, this.height);
    Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
    pen.font = `600 11px ${getComputedStyle(canvas).fontFamily}`;
    if (this.isTorso) {
      const scale = this.width / camera.width;
      if (!viewer.solid) torso.strokeOutline(pen, camera, scale, time);
      torso.markElectrodes(pen, camera, scale, this.skin, this.frame.dark);
    }
    this.drawCompass();
    this.drawScale();
  }

  drawCompass() {
    const { pen, camera, frame } = this, x = this.width - 38, y = this.height - 38;
    const colour = frame.dark ? "#e5e7eb" : "#575e6b";
    const axes = this.viewer.directions.map((ends, i) => {
      const [dx, dy] = [camera.right[i], -camera.up[i]];
      return { ends, dx, dy, depth: camera.towards[i], length: Math.hypot(dx, dy) };
    });
    for (const { ends, dx, dy, depth, length } of axes) {
      const hides = (other) =>
        other.length > length && Math.abs(other.dx * dy - other.dy * dx) < 0.45 * other.length * length;
      if (length < 0.35 || axes.some(hides)) continue;
      ends.forEach((letter, end) => {
        if (!letter) return;
        const sign = 2 * end - 1, reach = sign * (16 + 8 / length);
        Object.assign(pen, { globalAlpha: sign * depth < -0.2 ? 0.5 : 1, strokeStyle: colour, lineWidth: 1 });
        pen.beginPath();
        pen.moveTo(x, y);
        pen.lineTo(x + 16 * sign * dx, y + 16 * sign * dy);
        pen.stroke();
        write(pen, letter, x + reach * dx, y + reach * dy, colour, frame.dark);
      });
    }
    pen.globalAlpha = 1;
  }

  drawScale() {
    const { pen, frame } = this, most = frame.width_mm / 6, decade = 10 ** Math.floor(Math.log10(most));
    const mm = [5, 2, 1].map((n) => n * decade).find((length) => length <= most);
    const length = (this.width * mm) / frame.width_mm;
    pen.textAlign = "left";
    write(pen, `${Number(mm.toPrecision(1))} mm`, 14, this.height - 25, frame.dark ? "#e5e7eb" : "#575e6b", frame.dark);
    pen.fillRect(14, this.height - 16, length, 1.5);
  }
}

class Viewer {
  constructor(root, scene, clock) {
    Object.assign(this, { root, clock, look: scene.look, directions: scene.directions, pose: scene.poses[0] });
    this.heart = new Heart(scene.heart);
    this.torso = scene.torso && new Torso(scene.torso, scene.look);
    this.solid = Boolean(this.heart.surface);
    this.cutter = root.querySelector("#cut");
    this.panels = Object.entries(scene.frames).map(
      ([name, frame]) => new Panel(root.querySelector(`#${name}`), frame, this),
    );
    this.reach = scene.frames.heart.reach_mm;
    if (this.solid) this.allowTurning(scene.poses);
    root.querySelector("#colouring").addEventListener("change", () => this.paint());
    for (const panel of this.panels) panel.aim();
    clock.watch(() => this.paint());
    addEventListener("resize", () => this.panels[0].canvas.clientWidth === this.panels[0].width || this.redraw());
  }

  get showsMap() {
    return this.root.querySelector("#colouring :checked").value === "map";
  }

  get cutMm() {
    if (!this.solid) return 0;
    return Number(this.cutter.value) ? this.reach * (1 - Number(this.cutter.value) / 50) : Infinity;
  }

  paint() {
    this.root.querySelector("#state-key").classList.toggle("idle", this.showsMap);
    this.root.querySelector("#map-key").classList.toggle("idle", !this.showsMap);
    for (const panel of this.panels) panel.paint(this.clock.time);
  }

  // At most once a frame, and coarsely while a hand is moving.
  redraw(moving = false) {
    this.moving = moving;
    this.pending ||= requestAnimationFrame(() => {
      this.pending = 0;
      for (const panel of this.panels) panel.aim();
      this.paint();
    });
  }

  allowTurning(poses) {
    this.buttons = [...this.root.querySelectorAll("#poses button")];
    this.buttons.forEach((button, number) =>
      button.addEventListener("click", () => {
        const pose = poses[number];
        this.cutter.value = pose.cut_mm === null ? 0 : 50 * (1 - pose.cut_mm / this.reach);
        this.take(pose, button);
        this.redraw();
      }),
    );
    this.cutter.addEventListener("input", () => this.redraw(true));
    this.cutter.addEventListener("change", () => this.redraw());
    for (const { canvas } of this.panels) {
      const drag = (_, dx, dy) => (dx || dy) && this.turn(dx / 130, dy / 130, true);
      onDrag(canvas, drag, () => this.redraw());
      canvas.addEventListener("keydown", (event) => {
        if (!(event.key in KEY_TURNS) || event.altKey || event.metaKey) return;
        event.preventDefault();
        this.turn(...KEY_TURNS[event.key].map((sign) => (sign * Math.PI) / 12), false);
      });
    }
  }

  take(pose, chosen) {
    this.pose = pose;
    for (const button of this.buttons) button.setAttribute("aria-pressed", button === chosen);
  }

  // The near side follows the hand. A body that is upright turns about its own axis, and stays so.
  turn(sideways, down, moving) {
    let { right, up } = this.pose;
    const upright = Math.abs(right[2]) < 1e-6 && up[2] > 0.3, axis = upright ? HEAD : up;
    [right, up] = [right, up].map((vector) => turned(vector, axis, -sideways));
    this.take({ right, up: turned(up, right, -down) }, null);
    this.redraw(moving);
  }
}
