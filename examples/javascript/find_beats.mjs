// Find heartbeats with standalone.onnx, using onnxruntime-web. The same calls work in a browser.
//
//     npm install
//     node find_beats.mjs standalone.onnx leads.csv
//
// The CSV has one row per sample at 250 Hz, one column per abdominal lead, and no header.

import { readFileSync } from "node:fs";
import * as ort from "onnxruntime-web";

const THRESHOLD = 0.5;
const MIN_DISTANCE = 50; // 200 ms at 250 Hz.

// Local maxima above the threshold. Of two that are too close, the higher stays.
function pickPeaks(probability) {
  const tops = [...probability.keys()].filter(
    (i) =>
      probability[i] > Math.max(THRESHOLD, probability[i - 1] ?? 0) &&
      probability[i] >= (probability[i + 1] ?? 0),
  );
  const peaks = [];
  for (const top of tops.sort((a, b) => probability[b] - probability[a])) {
    if (peaks.every((peak) => Math.abs(top - peak) >= MIN_DISTANCE)) peaks.push(top);
  }
  return peaks.sort((a, b) => a - b);
}

const [modelPath, csvPath] = process.argv.slice(2);
if (!csvPath) {
  console.error("usage: node find_beats.mjs standalone.onnx leads.csv");
  process.exit(2);
}
const lines = readFileSync(csvPath, "utf8").trim().split("\n");
const rows = lines.map((line) => line.split(",").map(parseFloat));
const leads = rows[0].map((_, lead) => rows.map((row) => row[lead]));
const signal = new ort.Tensor(Float32Array.from(leads.flat()), [1, leads.length, rows.length]);

ort.env.wasm.numThreads = 1;
const session = await ort.InferenceSession.create(readFileSync(modelPath));
const { fetal, maternal } = await session.run({ signal });
console.log(JSON.stringify({ fetal: pickPeaks(fetal.data), maternal: pickPeaks(maternal.data) }));
