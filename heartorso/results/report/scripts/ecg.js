// The cursors and the readout on the paper, and the strip that repeats one lead above the slider.

const READOUT_GAP_PIXELS = { touch: 40, mouse: 14 };

class Leads {
  constructor(root, clock) {
    const find = (selector) => root.querySelector(selector);
    Object.assign(this, { clock, leads: [...root.querySelectorAll(".lead")], traces: [] });
    Object.assign(this, { strip: find("#strip"), choice: find("#lead"), reading: find("#reading") });
    Object.assign(this, { readout: find("#readout"), spot: find("#spot"), paper: find(".paper") });
    this.leads.forEach((lead, number) => {
      const band = lead.querySelector("rect");
      onDrag(band, (event) => {
        if (number !== this.choice.selectedIndex) this.choose(number);
        this.seek(band, event);
        this.showReadout(lead, event);
      });
    });
    onDrag(this.strip, (event) => this.seek(this.strip, event));
    onSet(this.choice, () => this.choose(this.choice.selectedIndex));
    this.choose(this.choice.selectedIndex);
    const cursors = root.querySelectorAll(".cursor");
    clock.watch((time) => {
      for (const cursor of cursors) for (const end of ["x1", "x2"]) cursor.setAttribute(end, time);
      this.read();
    });
    const roll = this.paper.querySelector(".scroll");
    roll.addEventListener("scroll", () => this.hideReadout());
    new ResizeObserver(() => {
      this.hideReadout();
      this.paper.classList.toggle("long", roll.scrollWidth > roll.clientWidth + 1);
    }).observe(root.querySelector(".paper svg"));
  }

  // The chosen lead's voltage in each ECG, at the clock's time.
  get millivolts() {
    const { time } = this.clock;
    return this.traces.map(({ times, mv }) => {
      const after = clamp(rank(times, time), 1, times.length - 1), before = after - 1;
      const fraction = clamp((time - times[before]) / (times[after] - times[before] || 1), 0, 1);
      return mv[before] + fraction * (mv[after] - mv[before]);
    });
  }

  seek(element, event) {
    const box = element.getBoundingClientRect();
    this.clock.seek(this.clock.start + (this.clock.span * (event.clientX - box.left)) / box.width);
  }

  read() {
    const values = this.millivolts.map((mv) => mv.toFixed(2).replace(/^-(0\.00)/, "$1"));
    this.reading.textContent = `${values.join(" / ").replaceAll("-", "−")} mV`;
    this.hideReadout();
  }

  choose(number) {
    const lines = [...this.leads[number].querySelectorAll("polyline")];
    this.choice.selectedIndex = number;
    this.traces = lines.map((line) => {
      const pairs = line.getAttribute("points").split(" ").map((pair) => pair.split(","));
      return { times: pairs.map((pair) => Number(pair[0])), mv: pairs.map((pair) => -pair[1] / 1000) };
    });
    const all = this.traces.flatMap((trace) => trace.mv);
    const top = 1000 * Math.max(0.05, ...all), height = top - 1000 * Math.min(-0.05, ...all);
    const { start, span } = this.clock;
    this.strip.setAttribute("viewBox", `${start} ${-top - 0.08 * height} ${span} ${1.16 * height}`);
    this.strip.querySelector("g").replaceChildren(...lines.map((line) => line.cloneNode()));
    this.read();
  }

  // Put a dot on the trace, and its time and voltage above the pointer, clear of a finger.
  showReadout(lead, event) {
    const { readout, spot } = this, { time } = this.clock, paper = this.paper.getBoundingClientRect();
    const at = new DOMPoint(time, -1000 * this.millivolts[0]).matrixTransform(lead.getScreenCTM());
    readout.querySelector("b").textContent = this.choice.value;
    readout.querySelector("span").textContent = `${String(time).replace("-", "−")} ms, ${this.reading.textContent}`;
    readout.hidden = false;
    spot.hidden = at.x < paper.left || at.x > paper.right;
    const band = lead.querySelector("rect").getBoundingClientRect();
    const gap = READOUT_GAP_PIXELS[event.pointerType] ?? READOUT_GAP_PIXELS.mouse;
    const left = clamp(at.x - paper.left - readout.offsetWidth / 2, 0, paper.width - readout.offsetWidth);
    const top = clamp(event.clientY, band.top, band.bottom) - paper.top - gap - readout.offsetHeight;
    Object.assign(readout.style, { left: `${left}px`, top: `${top}px` });
    Object.assign(spot.style, { left: `${at.x - paper.left}px`, top: `${at.y - paper.top}px` });
  }

  hideReadout() {
    this.readout.hidden = this.spot.hidden = true;
  }
}
