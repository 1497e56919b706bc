// What the deck adds to reveal.js: an upright layout for phones, the book's theme, and room for live charts.

// On an upright screen a slide is as large as the screen, and scrolls. Elsewhere it is 16:9, and is scaled.
function deckSize() {
  const upright = innerWidth < 700 && innerWidth < innerHeight && !/print-pdf/.test(location.search);
  document.documentElement.classList.toggle("upright", upright);
  if (upright) return { width: "100%", height: "100%", margin: 0, touch: false }; // a swipe scrolls the slide
  return { width: 1280, height: 720, margin: 0.02, touch: true };
}

function deckSettings() {
  return {
    ...deckSize(),
    center: false,
    hash: true,
    maxScale: 4,
    navigationMode: "linear",
    pdfMaxPagesPerSlide: 1,
    scrollActivationWidth: null,
    slideNumber: "c/t",
    transition: "none",
  };
}

(() => {
  const LARGEST = 1.5; // times the size that a chart has in the book
  const WORD_SIZES = [1, 0.9, 0.8, 0.7];

  function followTheBooksTheme() {
    try {
      const mode = localStorage.getItem("mode");
      if (["light", "dark"].includes(mode)) document.documentElement.dataset.theme = mode;
    } catch {
      // Storage is switched off, and the system's theme holds.
    }
  }

  function fitPictures() {
    const observer = new ResizeObserver((entries) => {
      for (const { target: box } of entries.filter(({ target }) => target.offsetHeight)) {
        const stage = box.parentElement;
        const room = Math.min(stage.clientWidth / box.scrollWidth, stage.clientHeight / box.offsetHeight);
        box.style.setProperty("--fit", Math.min(LARGEST, room));
      }
    });
    document.querySelectorAll(".fit").forEach((box) => observer.observe(box));
  }

  // A finding that is borrowed from a caption may be longer than its slide has room for.
  function fitWords(slide) {
    const last = [...slide.children].findLast((part) => part.offsetHeight && getComputedStyle(part).position == "static");
    const bottom = slide.clientHeight - parseFloat(getComputedStyle(slide).paddingBottom);
    for (const size of WORD_SIZES) {
      slide.style.setProperty("--words", size);
      if (!last || last.offsetTop + last.offsetHeight <= bottom) return;
    }
  }

  // Vega takes its chart to be unscaled, so what is dragged would run ahead of the pointer.
  function unscaleDrags() {
    let dragged = null;
    function unscale(event) {
      if (event.type.endsWith("down")) dragged = event.target.closest(".pf-view svg");
      else if (event.type.endsWith("move") && !event.buttons) dragged = null;
      if (!dragged?.isConnected) return;
      const box = dragged.getBoundingClientRect();
      const scale = box.width / dragged.clientWidth;
      Object.defineProperties(event, {
        clientX: { value: box.left + (event.clientX - box.left) / scale },
        clientY: { value: box.top + (event.clientY - box.top) / scale },
      });
    }
    for (const type of ["pointerdown", "pointermove", "pointerup", "mousedown", "mousemove", "mouseup"]) {
      addEventListener(type, unscale, true);
    }
  }

  // A slider or a tab that kept the focus after a click would take the keys that turn the slides.
  function giveBackTheKeys() {
    addEventListener("pointerup", () => {
      setTimeout(() => document.activeElement.matches("input") && document.activeElement.blur());
    });
  }

  followTheBooksTheme();
  fitPictures();
  unscaleDrags();
  giveBackTheKeys();
  addEventListener("resize", () => Reveal.isReady() && !Reveal.isPrintView() && Reveal.configure(deckSize()));
  Reveal.on("slidechanged", ({ currentSlide }) => fitWords(currentSlide));
  Reveal.on("pdf-ready", () => document.querySelectorAll(".pdf-page > section").forEach(fitWords));
  Reveal.on("ready", ({ currentSlide }) => {
    if (currentSlide) fitWords(currentSlide);
    const toggleNotes = () => Reveal.configure({ showNotes: !Reveal.getConfig().showNotes });
    Reveal.addKeyBinding({ keyCode: 84, key: "T", description: "Notes beside the slide" }, toggleNotes);
  });
})();
