// Break a notebook into slides by measuring it, in the fonts of the machine that shows it.
// A heading or a folded solution starts a slide. So does a block that does not fit on the last one.
const deck = document.getElementById("deck"), all = (root, query) => [...root.querySelectorAll(query)];
let allCode = false, at = 0;

function listing(pre, code) {
  const block = Object.assign(document.createElement("pre"), { className: code ? "highlight" : "" });
  for (const line of pre.innerHTML.replace(/\s+$/, "").split("\n"))
    block.append(Object.assign(document.createElement("div"), { innerHTML: line || " " }));
  const longest = Math.max(...[...block.children].map(line => line.textContent.length));
  block.style.fontSize = Math.max(15.5, Math.min(20, 1890 / longest)) + "px";
  return block;
}

function* blocks(node) {
  if (node.matches(".code_cell")) {  // a figure stands for the code that draws it
    const code = node.querySelector(".input pre"), text = code?.textContent ?? "";
    const plumbing = node.querySelector(".output img, .output svg") || /^(import|from) |plt\.(subplot|figure)/m.test(text);
    if (text.trim() && (allCode || !plumbing || node.matches(".celltag_exercise"))) yield listing(code, true);
    if (!node.matches(".celltag_exercise"))
      for (const output of all(node, ".output_area"))
        for (const block of blocks(output)) yield Object.assign(block, { isOutput: true });
  } else if (node.matches("pre")) yield listing(node, node.closest(".highlight"));
  else if (node.matches("details")) {
    yield Object.assign(document.createElement("h6"), { textContent: node.querySelector("summary")?.textContent });
    for (const child of node.children) yield* blocks(child);
  } else if (node.matches("div") && node.children.length) for (const child of node.children) yield* blocks(child);
  else if (node.matches("p") && !node.textContent.trim() && node.querySelector("img")) yield* all(node, "img").map(each => each.cloneNode());
  else if (!node.matches("style, script, summary")) yield node.cloneNode(true);
}

function build() {
  let main, heading = document.createElement("span"), title = heading;
  const open = () => {
    deck.insertAdjacentHTML("beforeend", "<section><header></header><main></main><footer></footer></section>");
    const header = deck.lastChild.firstChild;
    header.innerHTML = title.innerHTML;
    if (header.scrollWidth > 1180) header.style.fontSize = parseFloat(getComputedStyle(header).fontSize) * 1170 / header.scrollWidth + "px";
    main = header.nextSibling;
  };
  const over = () => main.scrollHeight - main.clientHeight;
  const legible = (image, height) => height * image.naturalWidth / image.naturalHeight >= 620;  // a tall one needs it all
  const leadsOn = block => block?.matches("p") && block.textContent.trim().endsWith(":");
  const parts = block => block.matches("table") ? block.tBodies[0] : block.matches("pre, ul, ol, blockquote") && block;

  function place(block) {
    if (block.matches("img")) block.style.height = Math.min(560, 1180 * block.naturalHeight / block.naturalWidth) + "px";
    main.append(block);
    if (main.scrollWidth > 1180) block.style.zoom = 1170 / main.scrollWidth;
    if (block.matches("img") && over() > 0 && block.height - over() >= 0.72 * block.height && legible(block, block.height - over()))
      block.style.height = block.height - over() + "px";
    if (over() <= 0) return;
    const before = block.previousSibling, formula = block.querySelector("mjx-container[display]") && !block.textContent.trim();
    const room = before?.matches("img") && before.height - over();
    if (block.matches("p") && !leadsOn(block) && room >= 380 && legible(before, room)) return void (before.style.height = room + "px");  // its comment
    const tall = parts(block) && block.offsetHeight > main.clientHeight;
    if (before && !(tall && over() < block.offsetHeight - 200)) {  // move on, with the words or the code that lead to it
      const keep = (leadsOn(before) || formula || (block.isOutput && before.matches(".highlight") && !block.matches("img")))
        && before.previousSibling && before.offsetHeight + block.offsetHeight < 570;
      block.remove();
      open();
      if (keep) main.append(before);
      return place(block);
    }
    if (parts(block) && parts(block).children.length > 1 && (before || over() > 60)) {  // split between lines or rows
      const rest = block.cloneNode(true), share = Math.min(4, Math.floor(parts(block).children.length / 2));
      parts(rest).replaceChildren();
      while ((over() > 0 || parts(rest).children.length < share) && parts(block).children.length > 1)
        parts(rest).prepend(parts(block).lastElementChild);
      if (rest.matches("ol")) rest.start = block.start + block.children.length;
      shrink(block);
      open();
      return place(rest);
    }
    shrink(block);
  }
  function shrink(block) {
    for (let zoom = block.style.zoom || 1; over() > 0 && zoom > 0.1; ) block.style.zoom = zoom *= 0.97;
  }

  deck.replaceChildren();
  for (const block of blocks(document.getElementById("source"))) {
    const isHeading = block.matches("h1, h2, h3, h4, h5, h6");
    if (block.matches("h6")) block.innerHTML = `${heading.innerHTML}: ${block.innerHTML.toLowerCase()}`;
    else if (isHeading) heading = block;
    if (isHeading) title = block;
    if (isHeading && main && !main.children.length && deck.children.length > 1) deck.lastChild.remove();
    if (isHeading || !main) open();
    if (!isHeading) place(block);
  }
  all(deck, "footer").forEach((footer, n, each) => {
    for (const text of [document.title, `${n + 1} / ${each.length}`]) footer.append(Object.assign(document.createElement("span"), { textContent: text }));
  });
  for (const link of all(deck, "a:not([href^=http])")) link.removeAttribute("href");
}

function show(n) {
  at = Math.max(0, Math.min(deck.children.length - 1, n));
  [...deck.children].forEach((slide, k) => slide.classList.toggle("shown", k === at));
  history.replaceState(null, "", "#" + (at + 1));
}

async function start() {
  await Promise.allSettled(all(document, "img").map(image => image.decode()));
  for (const link of all(document, ".anchor-link")) link.remove();
  build();
  (onhashchange = () => show((parseInt(location.hash.slice(1)) || 1) - 1))();
  (onresize = () => deck.style.setProperty("--scale", Math.min(innerWidth / 1280, innerHeight / 720)))();
  onclick = event => event.target.closest("a[href]") || String(getSelection()) || show(at + (event.clientX < innerWidth / 4 ? -1 : 1));
  onkeydown = event => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const key = event.key.toLowerCase();
    const step = { arrowright: 1, arrowdown: 1, pagedown: 1, " ": 1, arrowleft: -1, arrowup: -1, pageup: -1, home: -1e6, end: 1e6 }[key];
    if (step) show(at + step);
    if (key === "f") document.documentElement.requestFullscreen();
    if (key === "c") {
      const header = deck.children[at].firstChild.textContent;
      allCode = !allCode;
      build();
      show(all(deck, "header").findIndex(each => each.textContent === header));
    }
  };
}
