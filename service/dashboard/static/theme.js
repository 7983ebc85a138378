// A classic script, so that it runs before the first paint and a dark room sees no white flash.
(() => {
  const dark = matchMedia("(prefers-color-scheme: dark)");
  function apply() {
    let chosen = null;
    try {
      chosen = localStorage.getItem("tripwatch.theme");
    } catch {
      // Storage is switched off.
    }
    document.documentElement.dataset.theme = chosen ?? (dark.matches ? "dark" : "light");
  }
  dark.addEventListener("change", apply);
  apply();
})();
