// The page's current time. The slider holds it; the ECG, the strip and the play button move it.

class Clock {
  constructor(root) {
    this.slider = root.querySelector("#time");
    this.button = root.querySelector("#play");
    this.speed = root.querySelector("#speed");
    this.start = Number(this.slider.min);
    this.span = Number(this.slider.max) - this.start;
    this.watchers = [];
    this.frame = 0;
    onSet(this.slider, () => this.seek(this.time), "input");
    this.button.addEventListener("click", () => (this.frame ? this.pause() : this.play()));
    this.watch((time) => {
      root.querySelector("#now").textContent = `${time} ms`;
      this.slider.setAttribute("aria-valuetext", `${time} ms`);
    });
  }

  get time() {
    return Number(this.slider.value);
  }

  watch(watcher) {
    this.watchers.push(watcher);
    watcher(this.time);
  }

  show(time) {
    this.slider.value = time;
    for (const watcher of this.watchers) watcher(this.time);
  }

  seek(time) {
    this.pause();
    this.show(time);
  }

  play() {
    let time = this.time, before;
    const advance = (now) => {
      // Limit the step, so that a tab that was hidden resumes where it was.
      time += Math.min(now - (before ?? now), 250) / Number(this.speed.value);
      time = this.start + ((time - this.start) % this.span);
      before = now;
      this.frame = requestAnimationFrame(advance);
      this.show(time);
    };
    this.frame = requestAnimationFrame(advance);
    this.button.setAttribute("aria-pressed", "true");
  }

  pause() {
    cancelAnimationFrame(this.frame);
    this.frame = 0;
    this.button.setAttribute("aria-pressed", "false");
  }
}

// Call `update` when a control changes. On going Back, a browser restores the control's value after
// this script has run, and sends no event of the control's own.
function onSet(control, update, type = "change") {
  control.addEventListener(type, update);
  addEventListener("pageshow", update);
}

// Call `move` while a pointer is held on an element. A finger may only be scrolling the page, so it
// counts once it lifts or travels sideways.
function onDrag(element, move, finish = () => {}) {
  let last = null;
  element.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    element.setPointerCapture(event.pointerId);
    last = event;
    if (event.pointerType !== "touch") move(event, 0, 0);
  });
  const follow = (event) => {
    if (last?.pointerId !== event.pointerId) return;
    const dx = event.clientX - last.clientX, dy = event.clientY - last.clientY;
    const unsure = last.type === "pointerdown" && event.pointerType === "touch";
    if (unsure && event.type === "pointermove" && Math.abs(dx) <= Math.abs(dy)) return;
    move(event, dx, dy);
    last = event;
  };
  element.addEventListener("pointermove", follow);
  element.addEventListener("pointerup", follow);
  element.addEventListener("lostpointercapture", () => {
    last = null;
    finish();
  });
}
