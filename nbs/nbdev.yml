project:
  output-dir: _docs

website:
  title: "causal_notebooks"
  site-url: "/"
  description: "Treatment effects with intervals that hold where the usual ones fail"
  repo-branch: main
  repo-url: ""

format-links:
  - html
  - format: commonmark
    text: Markdown
