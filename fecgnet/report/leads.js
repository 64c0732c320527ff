// The leads, under one row of markers for each heart.

const MARKER_ROW = 17, NAME_ROW = 15, LABELS = 68;
// By matplotlib's names for them, so that the page and the plots agree.
const MARKERS = {
  v: "M-4.5-4H4.5L0 4.5Z",
  D: "M0-5L4.5 0L0 5L-4.5 0Z",
  o: "M-4 0A4 4 0 1 0 4 0A4 4 0 1 0-4 0",
  "|": "M-1-5H1V5H-1Z",
};

function drawLeads(box, data, start, stop) {
  const lane = clamp(460 / data.leads.length, 46, 170), top = MARKER_ROW * data.beats.length + 4;
  const chart = new Chart(box, top + lane * data.leads.length + AXIS, start, stop, { left: LABELS, top });
  data.beats.forEach((heart, row) => drawBeats(chart, data, heart, top - MARKER_ROW * (row + 0.7)));
  const first = Math.floor(start * data.lead_hz), last = Math.ceil(stop * data.lead_hz);
  data.leads.forEach((lead, row) => {
    const values = decode(lead, data.coding, first, last), laneTop = top + lane * row;
    const [low, high] = extremes(values);
    const y = (value) => laneTop + lane - 3 - ((value - low) / (high - low)) * (lane - NAME_ROW - 3);
    const look = { colour: lead.cancelled ? BLUE : INK, width: 1 };
    chart.across(laneTop, FAINT);
    if (high > low) chart.line(values, first / data.lead_hz, data.lead_hz, y, look);
    const name = lead.cancelled ? `${lead.name}, mother removed` : lead.name;
    const range = high > low ? `${Number((high - low).toPrecision(2))} ${lead.unit}` : "no signal";
    chart.text(name, 0, laneTop + 9, "left", look.colour);
    chart.text(range, chart.pen.measureText(name).width + 8, laneTop + 9);
  });
  chart.across(chart.bottom, GRID);
  chart.timeLabels(chart.ticks(70));
}

function drawBeats(chart, data, heart, y) {
  const { pen } = chart, marker = new Path2D(MARKERS[heart.marker]);
  if (heart.label === data.rates[0].label) chart.hatch(data.untrusted_s, y - 8, y + 8);
  chart.text(heart.label, 0, y);
  const times = heart.times_s.filter((time) => time >= chart.start && time <= chart.stop);
  const crowded = times.length > (chart.right - chart.left) / 12;
  for (const time of times) {
    if (!crowded && heart.marker !== "|") chart.down(time, `${heart.colour}38`);
    pen.save();
    pen.translate(chart.x(time), y);
    if (crowded) pen.scale(0.6, 0.6);
    pen.fillStyle = heart.colour;
    pen.fill(marker);
    pen.restore();
  }
}

/** The inverse of `_encode` in viewer.py, for samples `first` to `last`. */
function decode({ codes, scales }, { block, levels, missing }, first, last) {
  return Float64Array.from(codes.subarray(first, last + 1), (code, i) =>
    code === missing ? NaN : (code * Math.abs(code) * scales[Math.floor((first + i) / block)]) / levels ** 2,
  );
}
