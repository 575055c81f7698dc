<script>
  // Shrink a crowded slide's text, but not below what the back of a room can read.
  const SMALLEST_TEXT = 22;
  function fit() {
    const slide = Reveal.getCurrentSlide();
    const overflows = () => slide.scrollHeight > slide.clientHeight + 4 || slide.scrollWidth > slide.clientWidth + 4;
    let size = parseFloat(getComputedStyle(slide).fontSize);
    while (size > SMALLEST_TEXT && overflows()) slide.style.fontSize = --size + "px";
    slide.dataset.overflows = overflows();
  }
  addEventListener("load", async () => {
    await Promise.allSettled([...document.fonts].map((font) => font.load()));
    Reveal.on("slidechanged", fit);
    Reveal.isReady() ? fit() : Reveal.on("ready", fit);
  });
</script>
