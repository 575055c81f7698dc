# The decks are written in course/lectures/, and laid out in this folder when the site is built.
format:
  revealjs:
    theme: [simple, deck.scss]
    width: 1280
    height: 720
    margin: 0.06
    display: flex
    auto-stretch: false
    slide-number: c/t
    html-math-method: {method: katex, url: ../katex/}
    include-after-body: fit.inc
