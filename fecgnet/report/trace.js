// The heart rates, on a grid like a cardiotocograph's.

function drawTrace(box, data, start, stop, { height, gridBpm, labelBpm }) {
  const chart = new Chart(box, height, start, stop);
  const [low, high] = data.range_bpm;
  const y = (bpm) => chart.bottom - ((bpm - low) / (high - low)) * (chart.bottom - chart.top);
  const labelled = chart.ticks(70);
  chart.hatch(data.untrusted_s);
  for (const time of chart.ticks(14).times) chart.down(time, FAINT);
  for (let bpm = low; bpm <= high; bpm += 10) {
    if (bpm % gridBpm === 0) chart.across(y(bpm), bpm % labelBpm ? FAINT : GRID);
    if (bpm % labelBpm === 0) chart.text(bpm, chart.left - 6, y(bpm), "right");
  }
  for (const time of labelled.times) chart.down(time, GRID);
  chart.timeLabels(labelled);
  const first = Math.floor(start * data.rate_hz), last = Math.ceil(stop * data.rate_hz);
  for (const heart of [...data.rates].reverse()) {
    chart.line(heart.bpm.subarray(first, last + 1), first / data.rate_hz, data.rate_hz, y, heart);
  }
  chart.text("bpm", chart.left + 5, chart.top + 9);
  return chart;
}

/** Frame a span of a trace. The frame is an element, so that moving it redraws nothing. */
function placeCursor(chart, start, stop) {
  Object.assign(chart.box.querySelector(".cursor").style, {
    left: `${chart.x(start)}px`,
    width: `${chart.x(stop) - chart.x(start)}px`,
    top: `${chart.top}px`,
    height: `${chart.bottom - chart.top + 1}px`,
  });
}
