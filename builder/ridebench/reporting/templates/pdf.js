// A figure as a PDF of one page, with its font. The reader's choices shape some figures, so they
// cannot be made beforehand. It knows just the SVG that drawing.py and plot.js write.
const CAPS = ["butt", "round", "square"];
const JOINS = ["miter", "round", "bevel"];
const ANCHORS = { start: 0, middle: 0.5, end: 1 };
const FIRST_STYLE = {
  fill: "rgb(0, 0, 0)",
  stroke: "none",
  opacity: 1,
  "fill-opacity": 1,
  "stroke-opacity": 1,
  "stroke-width": 1,
  "stroke-linecap": "butt",
  "stroke-linejoin": "round",
  "stroke-dasharray": "",
  "font-size": FONT_SIZE,
  "text-anchor": "start",
};

const bytesOf = (string) => new Uint8Array(string.length).map((_, n) => string.charCodeAt(n));
const numbersIn = (string) => (string.match(/-?\d*\.?\d+(?:e[-+]?\d+)?/g) ?? []).map(Number);
const operator = (values, name) => `${values.map((value) => +value.toFixed(4)).join(" ")} ${name}`;
const hex = (code) => code.toString(16).padStart(4, "0");
const rgb = (colour) => numbersIn(colour).map((value) => value / 255);

function pdfPath(d) {
  const parts = [];
  let [here, start] = [
    [0, 0],
    [0, 0],
  ];
  for (const [, letter, given] of d.matchAll(/([mlqcz])([^mlqcz]*)/gi)) {
    let command = letter.toLowerCase();
    const [isRelative, values, size] = [
      command === letter,
      numbersIn(given),
      { q: 4, c: 6 }[command] ?? 2,
    ];
    if (command === "z") {
      parts.push("h");
      here = start;
    }
    for (let n = 0; n < values.length; n += size) {
      let points = values.slice(n, n + size).map((value, i) => value + isRelative * here[i % 2]);
      if (command === "q") {
        const towards = (end) => end.map((value, i) => (value + 2 * points[i]) / 3);
        points = [...towards(here), ...towards(points.slice(2)), ...points.slice(2)];
      }
      parts.push(operator(points, command === "q" ? "c" : command));
      here = points.slice(-2);
      if (command === "m") [start, command] = [here, "l"];
    }
  }
  return parts.join("\n");
}

function pdfShape(element, style, opacities) {
  const [fills, strokes] = [
    style.fill !== "none",
    style.stroke !== "none" && parseFloat(style["stroke-width"]) > 0,
  ];
  const opacity = `/ca ${style.opacity * style["fill-opacity"]} /CA ${style.opacity * style["stroke-opacity"]}`;
  if (!opacities.includes(opacity)) opacities.push(opacity);
  const parts = [`/G${opacities.indexOf(opacity)} gs`];
  if (fills) parts.push(operator(rgb(style.fill), "rg"));
  if (element.tagName === "text") {
    const [string, size] = [element.textContent, parseFloat(style["font-size"])];
    const x = element.getAttribute("x") - ANCHORS[style["text-anchor"]] * textWidth(string, size);
    const glyphs = glyphsOf(string).map(([glyph]) => hex(glyph));
    const place = operator([1, 0, 0, -1, x, +element.getAttribute("y")], "Tm");
    return [...parts, `BT /F ${size} Tf ${place} <${glyphs.join("")}> Tj ET`];
  }
  if (strokes) {
    parts.push(
      operator(rgb(style.stroke), "RG"),
      `${parseFloat(style["stroke-width"])} w [${numbersIn(style["stroke-dasharray"]).join(" ")}] 0 d`,
      `${CAPS.indexOf(style["stroke-linecap"])} J ${JOINS.indexOf(style["stroke-linejoin"])} j`,
    );
  }
  const outline = pdfPath(element.getAttribute("d") ?? "");
  return outline ? [...parts, outline, "nfSB"[fills + 2 * strokes]] : [];
}

function pdfElement(element, inherited, svg, opacities) {
  if (element.tagName === "defs") return "";
  const style = {};
  for (const key in inherited) style[key] = element.style.getPropertyValue(key) || inherited[key];
  const referent = (key) => svg.getElementById(element.getAttribute(key).match(/#([^)]+)/)[1]);
  const read = (of, ...keys) => keys.map((key) => +of.getAttribute(key));
  const parts = [];
  const matrix = element === svg ? null : element.transform.baseVal.consolidate()?.matrix;
  if (matrix)
    parts.push(
      operator(
        [..."abcdef"].map((key) => matrix[key]),
        "cm",
      ),
    );
  if (element.hasAttribute("clip-path")) {
    parts.push(
      operator(read(referent("clip-path").firstChild, "x", "y", "width", "height"), "re W n"),
    );
  }
  if (element.tagName === "use")
    parts.push(operator([1, 0, 0, 1, ...read(element, "x", "y")], "cm"));
  if (["path", "text"].includes(element.tagName))
    parts.push(...pdfShape(element, style, opacities));
  const children = element.tagName === "use" ? [referent("href")] : [...element.children];
  return [
    "q",
    ...parts,
    ...children.map((child) => pdfElement(child, style, svg, opacities)),
    "Q",
  ].join("\n");
}

const pdfStream = (content, keys = "") =>
  `<< /Length ${content.length} ${keys} >>\nstream\n${content}\nendstream`;

// The font's objects, which are numbered from 5. The last lets a reader search and copy the text.
function pdfFont() {
  const [file, name] = [atob(FONT.file), "/RIDEBE+DejaVuSans"];
  const glyphs = Object.entries(FONT.glyphs);
  const widths = glyphs.map(([, [glyph, width]]) => `${glyph} [${width}]`).join(" ");
  const letters = glyphs.map(([letter, [glyph]]) => {
    const units = (letter || "\ufffd").split("").map((unit) => hex(unit.charCodeAt(0)));
    return `1 beginbfchar <${hex(glyph)}> <${units.join("")}> endbfchar`;
  });
  return [
    `<< /Type /Font /Subtype /Type0 /BaseFont ${name} /Encoding /Identity-H /DescendantFonts [6 0 R] /ToUnicode 9 0 R >>`,
    `<< /Type /Font /Subtype /CIDFontType2 /BaseFont ${name} /FontDescriptor 7 0 R /CIDToGIDMap /Identity
      /CIDSystemInfo << /Registry (Adobe) /Ordering (Identity) /Supplement 0 >> /W [${widths}] >>`,
    `<< /Type /FontDescriptor /FontName ${name} /Flags 32 /FontBBox [-1021 -463 1794 1233] /ItalicAngle 0
      /Ascent 929 /Descent -236 /CapHeight 729 /StemV 80 /FontFile2 8 0 R >>`,
    pdfStream(file, `/Length1 ${file.length}`),
    pdfStream(`/CIDInit /ProcSet findresource begin 12 dict begin begincmap /CMapName /Letters def /CMapType 2 def
      1 begincodespacerange <0000> <ffff> endcodespacerange\n${letters.join("\n")}
      endcmap CMapName currentdict /CMap defineresource pop end end`),
  ];
}

function asPdf(svg) {
  const { width, height } = svg.viewBox.baseVal;
  const opacities = [];
  const content = `1 0 0 -1 0 ${height} cm\n${pdfElement(svg, FIRST_STYLE, svg, opacities)}`;
  const states = opacities.map((keys, n) => `/G${n} << ${keys} >>`).join(" ");
  const objects = [
    "<< /Type /Catalog /Pages 2 0 R >>",
    "<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
    `<< /Type /Page /Parent 2 0 R /MediaBox [0 0 ${width} ${height}] /Contents 4 0 R
      /Resources << /Font << /F 5 0 R >> /ExtGState << ${states} >> >> >>`,
    pdfStream(content),
    ...pdfFont(),
  ];
  let file = "%PDF-1.4\n%\xe2\xe3\xcf\xd3\n";
  let index = `xref\n0 ${objects.length + 1}\n0000000000 65535 f \n`;
  objects.forEach((object, n) => {
    index += `${String(file.length).padStart(10, "0")} 00000 n \n`;
    file += `${n + 1} 0 obj\n${object}\nendobj\n`;
  });
  const trailer = `trailer\n<< /Size ${objects.length + 1} /Root 1 0 R >>\nstartxref\n${file.length}\n%%EOF\n`;
  return bytesOf(file + index + trailer);
}
