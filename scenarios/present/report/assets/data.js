// The page's data, and how a page starts.
"use strict";

const byId = (id) => document.getElementById(id);
const range = (from, to) => Array.from({ length: Math.max(to - from, 0) }, (_, i) => from + i);

// The inverse of `pack` in packing.py.
async function unpack({ packed, decimals }) {
  const text = atob(packed);
  const zipped = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) zipped[i] = text.charCodeAt(i);
  const stream = new Response(zipped).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4;
  const values = new Float64Array(count);
  const scale = 10 ** decimals;
  let whole = 0;
  for (let i = 0; i < count; i++) {
    const code =
      bytes[i] | (bytes[count + i] << 8) | (bytes[2 * count + i] << 16) | (bytes[3 * count + i] << 24);
    whole = (whole + ((code >>> 1) ^ -(code & 1))) | 0;
    values[i] = whole === -(2 ** 31) ? NaN : whole / scale;
  }
  return values;
}

async function unpackAll(node) {
  if (node === null || typeof node !== "object") return node;
  if ("packed" in node) return unpack(node);
  for (const [key, child] of Object.entries(node)) {
    if (typeof child === "object") node[key] = await unpackAll(child);
  }
  return node;
}

// The lowest and highest known value, and where they are; infinities if there is none.
function extent(values) {
  const found = { low: Infinity, high: -Infinity, lowAt: 0, highAt: 0 };
  values.forEach((value, at) => {
    if (value < found.low) Object.assign(found, { low: value, lowAt: at });
    if (value > found.high) Object.assign(found, { high: value, highAt: at });
  });
  return found;
}

function format(value, decimals) {
  if (!Number.isFinite(value)) return "n/a";
  return value.toFixed(decimals).replace(/^-?\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));
}

async function start(drawPage) {
  try {
    wireTables();
    await drawPage(await unpackAll(JSON.parse(byId("data").textContent)));
    document.body.dataset.drawn = "true";
  } catch (error) {
    byId("failure").hidden = false;
    byId("failure").textContent = `The charts could not be drawn in this browser: ${error}`;
    throw error;
  }
}
