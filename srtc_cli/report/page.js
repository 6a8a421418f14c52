"use strict";

// Each sample holds one picture of three stacked panels, and its foreground mask.
const samples = document.getElementById("samples").children;
const [slider, overlay, play, position] = ["slider", "overlay", "play", "position"].map((id) =>
  document.getElementById(id),
);
const TINT = [255, 0, 200];
const TINT_OPACITY = 0.4;
const STEP_MILLISECONDS = 160;

function draw(id, picture, panel, width, height) {
  const canvas = Object.assign(document.getElementById(id), { width, height });
  const context = canvas.getContext("2d", { willReadFrequently: true });
  context.drawImage(picture, 0, panel * height, width, height, 0, 0, width, height);
  return context;
}

function tint(context, maskContext, width, height) {
  const picture = context.getImageData(0, 0, width, height);
  const mask = maskContext.getImageData(0, 0, width, height).data;
  for (let at = 0; at < mask.length; at += 4) {
    if (mask[at] < 128) continue;
    TINT.forEach((value, channel) => {
      picture.data[at + channel] += TINT_OPACITY * (value - picture.data[at + channel]);
    });
  }
  context.putImageData(picture, 0, 0);
}

function show() {
  const sample = samples[slider.valueAsNumber];
  const [pictures, mask] = sample.children;
  const size = [mask.naturalWidth, mask.naturalHeight];
  draw("input", pictures, 0, ...size);
  draw("background", pictures, 2, ...size);
  const recovered = draw("recovered", pictures, 1, ...size);
  const foreground = draw("mask", mask, 0, ...size);
  if (overlay.checked) tint(recovered, foreground, ...size);
  position.value = sample.dataset.label;
  slider.setAttribute("aria-valuetext", sample.dataset.label);
}

function step() {
  slider.value = (slider.valueAsNumber + 1) % samples.length;
  show();
}

let timer = null;
function playOrPause() {
  clearInterval(timer);
  timer = timer === null ? setInterval(step, STEP_MILLISECONDS) : null;
  play.textContent = timer === null ? "Play" : "Pause";
}

window.addEventListener("load", () => {
  slider.addEventListener("input", show);
  overlay.addEventListener("change", show);
  play.addEventListener("click", playOrPause);
  show();
});
