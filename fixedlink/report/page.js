// The page works without this. It marks the section in view, and lets the keyboard scroll a wide table.
document.documentElement.classList.add("scripted");

let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open], .unprinted)")];
  for (const list of folded) list.open = true;
});
addEventListener("afterprint", () => folded.forEach((list) => (list.open = false)));

addEventListener("DOMContentLoaded", () => {
  const nav = document.querySelector("nav");
  const links = [...nav.querySelectorAll("a")];
  let current;
  function mark() {
    const isAbove = (link) => document.getElementById(link.hash.slice(1)).getBoundingClientRect().top < innerHeight / 4;
    const link = links.findLast(isAbove) ?? links[0];
    if (link === current) return;
    current?.removeAttribute("aria-current");
    (current = link).setAttribute("aria-current", "true");
    // Not scrollIntoView, which would move where Tab goes next.
    if (!nav.contains(document.activeElement)) {
      nav.scrollTo(link.offsetLeft - (nav.clientWidth - link.offsetWidth) / 2, link.offsetTop - nav.clientHeight / 2);
    }
  }
  addEventListener("scroll", mark, { passive: true });
  mark();
  nav.addEventListener("focusin", ({ target }) => target.scrollIntoView({ block: "nearest", inline: "nearest" }));

  const watcher = new ResizeObserver((entries) => {
    for (const { target } of entries) {
      if (target.scrollWidth > target.clientWidth) target.tabIndex = 0;
      else target.removeAttribute("tabindex");
    }
  });
  for (const table of document.querySelectorAll(".scroll")) watcher.observe(table);
});
