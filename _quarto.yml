# nbdev reads this file through the link nbs/_quarto.yml. It writes nbs/nbdev.yml from pyproject.toml.
project:
  type: website
  pre-render: ../tools/build_site.py
  post-render: ../tools/build_site.py after
  resources: [katex/]

metadata-files: [nbdev.yml]
filters: [readme.lua]
notebook-view: false
notebook-links: false
html-math-method: {method: katex, url: /katex/}

format:
  html:
    theme: [cosmo, theme.scss]
    css: styles.css
    toc: true
    code-overflow: wrap
    format-links: false

website:
  search: true
  page-navigation: true
  navbar:
    background: "#0b4f7c"
    foreground: "#ffffff"
    search: true
    left:
      - text: Get started
        href: guides/start.ipynb
      - text: Learn
        href: foundations/outcomes.ipynb
      - text: Use
        href: guides/choosing.ipynb
      - text: Teach
        href: course/syllabus.ipynb
      - text: Reference
        href: guides/reference.ipynb
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - index.ipynb
      - guides/start.ipynb
      - section: Foundations
        contents:
          - foundations/outcomes.ipynb
          - foundations/covariates.ipynb
          - foundations/regression.ipynb
          - foundations/weighting.ipynb
          - foundations/robustness.ipynb
          - foundations/bootstrap.ipynb
          - foundations/crossfitting.ipynb
          - foundations/coverage.ipynb
          - foundations/confounding.ipynb
          - foundations/unseen.ipynb
          - foundations/glossary.ipynb
      - section: Lessons
        contents:
          - matching/textbook.ipynb
          - paired/textbook.ipynb
          - honest/textbook.ipynb
          - vcate/textbook.ipynb
          - cate/textbook.ipynb
          - experiments/textbook.ipynb
      - section: Using the methods
        contents:
          - average/estimator.ipynb
          - matching/estimator.ipynb
          - matching/workflow.ipynb
          - paired/estimator.ipynb
          - honest/estimator.ipynb
          - vcate/estimator.ipynb
          - vcate/targeting.ipynb
          - cate/estimator.ipynb
          - experiments/estimator.ipynb
      - section: Course
        contents:
          - course/syllabus.ipynb
          - section: Lectures
            contents:
              - course/lectures/week1.ipynb
              - course/lectures/week2.ipynb
              - course/lectures/week3.ipynb
              - course/lectures/week4.ipynb
              - course/lectures/week5.ipynb
              - course/lectures/week6.ipynb
              - course/lectures/week7.ipynb
              - course/lectures/week8.ipynb
              - course/lectures/week9.ipynb
              - course/lectures/week10.ipynb
              - course/lectures/week11.ipynb
          - course/foundations.ipynb
          - course/matching.ipynb
          - course/paired.ipynb
          - course/honest.ipynb
          - course/confounding.ipynb
          - course/vcate.ipynb
          - course/cate.ipynb
          - course/unseen.ipynb
          - course/experiments.ipynb
          - course/project.ipynb
          - course/teaching.ipynb
      - section: Guides
        contents:
          - guides/choosing.ipynb
          - guides/clusters_and_weights.ipynb
          - guides/survival.ipynb
          - guides/missing.ipynb
          - guides/cohort.ipynb
          - guides/field.ipynb
          - guides/constant.ipynb
          - guides/warnings.ipynb
          - guides/trust.ipynb
          - guides/coverage.ipynb
          - guides/stata_and_r.ipynb
          - guides/limits.ipynb
          - guides/speed.ipynb
          - guides/many_machines.ipynb
          - guides/contributing.ipynb
      - section: Reference
        contents:
          - guides/reference.ipynb
          - auto: reference/*.qmd
      - section: Data and tools
        contents:
          - datasets.ipynb
          - designs.ipynb
          - simulation.ipynb
          - files/reader.ipynb
          - app/cli.ipynb
          - app/demo.ipynb
          - grading.ipynb
      - section: Replications
        contents:
          - replications/acic.ipynb
          - replications/matching.ipynb
          - replications/paired.ipynb
          - replications/honest.ipynb
          - replications/vcate.ipynb
          - replications/welfare.ipynb
          - replications/cate.ipynb
      - section: Inside the package
        contents:
          - section: The core
            contents:
              - core/errors.ipynb
              - core/docs.ipynb
              - core/data/columns.ipynb
              - core/data/checks.ipynb
              - core/data/conversion.ipynb
              - core/data/formulas.ipynb
              - core/data/study.ipynb
              - core/data/fixed_effects.ipynb
              - core/data/attrition.ipynb
              - core/data/study_design.ipynb
              - core/metrics.ipynb
              - core/neighbors.ipynb
              - core/fitting/crossfitting.ipynb
              - core/fitting/absorption.ipynb
              - core/fitting/outcomes.ipynb
              - core/fitting/propensity.ipynb
              - core/fitting/logit.ipynb
              - core/fitting/evidence.ipynb
              - core/fitting/shrinkage.ipynb
              - core/fitting/additive.ipynb
              - core/fitting/indices.ipynb
              - core/fitting/learners.ipynb
              - core/fitting/storage.ipynb
              - core/outcomes/models.ipynb
              - core/outcomes/survival.ipynb
              - core/outcomes/incomplete.ipynb
              - core/inference/estimates.ipynb
              - core/inference/noise.ipynb
              - core/inference/jackknife.ipynb
              - core/inference/groups.ipynb
              - core/inference/randomization.ipynb
              - core/inference/bias_check.ipynb
              - core/inference/confounding.ipynb
              - core/checks/outcome.ipynb
              - core/checks/weights.ipynb
              - core/checks/models.ipynb
              - core/checks/runner.ipynb
              - core/display/tables.ipynb
              - core/display/results.ipynb
              - core/display/comparison.ipynb
              - core/display/plotting.ipynb
              - core/display/balance.ipynb
              - core/display/weighted.ipynb
              - core/display/confounding.ipynb
              - core/display/survival.ipynb
              - core/display/pooling.ipynb
              - core/parallel.ipynb
              - core/compiled.ipynb
          - section: Average effects
            contents:
              - average/weighting.ipynb
              - average/means.ipynb
              - average/doubly_robust.ipynb
              - average/checks.ipynb
              - average/unseen.ipynb
              - average/result.ipynb
          - section: Matching and pairs
            contents:
              - matching/links.ipynb
              - matching/matched_design.ipynb
              - matching/rule.ipynb
              - matching/space.ipynb
              - matching/search.ipynb
              - matching/solvers/tree.ipynb
              - matching/solvers/optimal.ipynb
              - matching/checks.ipynb
              - matching/uncertainty.ipynb
              - matching/adjustment.ipynb
              - matching/result.ipynb
              - paired/pairs.ipynb
          - section: Honest intervals
            contents:
              - honest/problem.ipynb
              - honest/criteria.ipynb
              - honest/bias.ipynb
              - honest/transport.ipynb
              - honest/solvers/multiscale.ipynb
              - honest/solvers/few_destinations.ipynb
              - honest/solvers/optimal_matching.ipynb
              - honest/solvers/forest.ipynb
              - honest/additive.ipynb
              - honest/solvers/backfitting.ipynb
              - honest/frontier.ipynb
              - honest/rules.ipynb
              - honest/solvers/counts.ipynb
              - honest/constant.ipynb
              - honest/suggestion.ipynb
              - honest/sensitivity.ipynb
              - honest/audit.ipynb
              - honest/result.ipynb
              - honest/figures.ipynb
          - section: The effect variance
            contents:
              - vcate/interval.ipynb
              - vcate/splits.ipynb
              - vcate/assembly.ipynb
              - vcate/gains.ipynb
              - vcate/pooling.ipynb
              - vcate/questions.ipynb
              - vcate/result.ipynb
          - section: Conditional effects
            contents:
              - cate/crossfit/fit.ipynb
              - cate/crossfit/second_stage.ipynb
              - cate/crossfit/prediction.ipynb
              - cate/bands.ipynb
              - cate/crossfit/findings.ipynb
              - cate/kernel/method.ipynb
              - cate/kernel/criterion.ipynb
              - cate/kernel/smoothing.ipynb
              - cate/kernel/reduction.ipynb
              - cate/basis.ipynb
              - cate/reporting.ipynb
              - cate/result.ipynb
          - section: Experiments
            contents:
              - experiments/blocks.ipynb
              - experiments/power.ipynb
              - experiments/plan.ipynb
              - experiments/compliers.ipynb
          - section: The file reader
            contents:
              - files/request.ipynb
              - files/layout.ipynb
              - files/text.ipynb
              - files/values.ipynb
              - files/sheets.ipynb
              - files/stored.ipynb
              - files/statistical.ipynb
              - files/writer.ipynb
              - files/outputs.ipynb
          - section: The application
            contents:
              - app/report.ipynb
              - app/main.ipynb
              - api.ipynb
              - compat.ipynb
