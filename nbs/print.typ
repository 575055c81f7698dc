#show heading.where(level: 1, outlined: true): it => pagebreak(weak: true) + text(1.25em, it) + v(0.8em)
#show raw.where(block: true): set text(7.4pt)
#show raw.where(block: true): set par(justify: false)
#show block.where(fill: rgb("#f1f3f5")): set text(9.2pt) // Highlighted code: 100 columns then fit.
#show table: set text(8.5pt)
#show table: set par(justify: false)
#show figure.caption: set text(9.5pt)
