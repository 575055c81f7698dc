project:
  type: website
  output-dir: _docs

format:
  html:
    theme: cosmo
    css: styles.css
    toc: true
    code-overflow: wrap
    html-math-method: katex

website:
  title: causal_notebooks
  search: true
  page-navigation: true
  navbar:
    background: primary
    search: true
    left:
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
          - foundations/glossary.ipynb
      - section: Lessons
        contents:
          - matching/textbook.ipynb
          - paired/textbook.ipynb
          - honest/textbook.ipynb
          - vcate/textbook.ipynb
          - cate/textbook.ipynb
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
          - course/foundations.ipynb
          - course/matching.ipynb
          - course/paired.ipynb
          - course/honest.ipynb
          - course/confounding.ipynb
          - course/vcate.ipynb
          - course/cate.ipynb
          - course/project.ipynb
          - course/teaching.ipynb
      - section: Guides
        contents:
          - guides/choosing.ipynb
          - guides/clusters_and_weights.ipynb
          - guides/constant.ipynb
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
          - reference/*.ipynb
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
              - core/data/study.ipynb
              - core/data/study_design.ipynb
              - core/data/gaps.ipynb
              - core/data/variables.ipynb
              - core/data/canonical.ipynb
              - core/metrics.ipynb
              - core/neighbors.ipynb
              - core/fitting/folds.ipynb
              - core/fitting/crossfitting.ipynb
              - core/fitting/outcomes.ipynb
              - core/fitting/propensity.ipynb
              - core/fitting/logit.ipynb
              - core/fitting/lack_of_fit.ipynb
              - core/fitting/evidence.ipynb
              - core/fitting/shrinkage.ipynb
              - core/fitting/splines.ipynb
              - core/fitting/additive.ipynb
              - core/fitting/search.ipynb
              - core/fitting/indices.ipynb
              - core/fitting/boosting.ipynb
              - core/fitting/stacking.ipynb
              - core/fitting/learners.ipynb
              - core/fitting/learner_inputs.ipynb
              - core/fitting/storage.ipynb
              - core/inference/unit_variances.ipynb
              - core/inference/cluster_variance.ipynb
              - core/inference/jackknife.ipynb
              - core/inference/groups.ipynb
              - core/inference/scores.ipynb
              - core/inference/score_tests.ipynb
              - core/inference/cautions.ipynb
              - core/inference/bias_check.ipynb
              - core/inference/confounding.ipynb
              - core/inference/unrecorded.ipynb
              - core/display/results.ipynb
              - core/display/comparison.ipynb
              - core/display/plotting.ipynb
              - core/display/balance.ipynb
              - core/display/balance_plots.ipynb
              - core/display/weighted.ipynb
              - core/display/unmeasured.ipynb
              - core/parallel.ipynb
              - core/compiled.ipynb
          - section: Average effects
            contents:
              - average/weighting.ipynb
              - average/entropy.ipynb
              - average/means.ipynb
              - average/doubly_robust.ipynb
              - average/variance.ipynb
              - average/residual_check.ipynb
              - average/cautions.ipynb
              - average/assembly.ipynb
              - average/result.ipynb
          - section: Matching and pairs
            contents:
              - matching/links.ipynb
              - matching/matched_design.ipynb
              - matching/rule.ipynb
              - matching/within.ipynb
              - matching/score.ipynb
              - matching/space.ipynb
              - matching/lottery.ipynb
              - matching/search.ipynb
              - matching/solvers/tree.ipynb
              - matching/solvers/greedy.ipynb
              - matching/solvers/optimal.ipynb
              - matching/solvers/cost.ipynb
              - matching/solvers/line.ipynb
              - matching/sample.ipynb
              - matching/balance.ipynb
              - matching/survey.ipynb
              - matching/uncertainty.ipynb
              - matching/hidden.ipynb
              - matching/adjustment.ipynb
              - matching/propensity.ipynb
              - matching/result.ipynb
              - paired/pairs.ipynb
          - section: Honest intervals
            contents:
              - honest/problem.ipynb
              - honest/criteria.ipynb
              - honest/bias.ipynb
              - honest/transport.ipynb
              - honest/solvers/dispatch.ipynb
              - honest/solvers/multiscale.ipynb
              - honest/solvers/line.ipynb
              - honest/solvers/few_destinations.ipynb
              - honest/solvers/optimal_matching.ipynb
              - honest/solvers/pricing.ipynb
              - honest/solvers/forest.ipynb
              - honest/solvers/sweeps.ipynb
              - honest/programme.ipynb
              - honest/additive.ipynb
              - honest/additive_fit.ipynb
              - honest/solvers/backfitting.ipynb
              - honest/frontier.ipynb
              - honest/rules.ipynb
              - honest/solvers/count_bounds.ipynb
              - honest/solvers/count_search.ipynb
              - honest/constant.ipynb
              - honest/suggestion.ipynb
              - honest/breakdown.ipynb
              - honest/sensitivity.ipynb
              - honest/survival.ipynb
              - honest/given.ipynb
              - honest/audit.ipynb
              - honest/result.ipynb
              - honest/figures.ipynb
          - section: The effect variance
            contents:
              - vcate/regression.ipynb
              - vcate/distribution.ipynb
              - vcate/interval.ipynb
              - vcate/splits.ipynb
              - vcate/checks.ipynb
              - vcate/assembly.ipynb
              - vcate/gains.ipynb
              - vcate/pooling.ipynb
              - vcate/questions.ipynb
              - vcate/result.ipynb
          - section: Conditional effects
            contents:
              - cate/crossfit/fit.ipynb
              - cate/crossfit/r_loss.ipynb
              - cate/crossfit/variation.ipynb
              - cate/crossfit/second_stage.ipynb
              - cate/crossfit/prediction.ipynb
              - cate/crossfit/band.ipynb
              - cate/crossfit/findings.ipynb
              - cate/kernel/method.ipynb
              - cate/kernel/kernels.ipynb
              - cate/kernel/criterion.ipynb
              - cate/kernel/smoothing.ipynb
              - cate/kernel/reduction.ipynb
              - cate/kernel/imputation.ipynb
              - cate/kernel/surface.ipynb
              - cate/basis.ipynb
              - cate/uniform.ipynb
              - cate/wording.ipynb
              - cate/plots.ipynb
              - cate/result.ipynb
          - section: The file reader
            contents:
              - files/request.ipynb
              - files/archives.ipynb
              - files/encodings.ipynb
              - files/dialect.ipynb
              - files/layout.ipynb
              - files/text.ipynb
              - files/blocks.ipynb
              - files/values.ipynb
              - files/numbers.ipynb
              - files/dates.ipynb
              - files/sheets.ipynb
              - files/workbooks.ipynb
              - files/stored.ipynb
              - files/statistical.ipynb
              - files/r.ipynb
              - files/columnar.ipynb
              - files/labels.ipynb
              - files/writer.ipynb
              - files/outputs.ipynb
          - section: The application
            contents:
              - app/report.ipynb
              - app/main.ipynb
              - api.ipynb
              - compat.ipynb
