from rerank.cli.console import print_result
from rerank.cli.options import Figures, Folder, split_lists


def command(output: Folder = "rerank-demo", figures: Figures = None) -> None:
    """Run the whole pipeline on Python's standard library."""
    from rerank.core.notices import note
    from rerank.evaluation.verdicts import verdict
    from rerank.experiments.pipeline.demo import CAVEAT, run_demo
    from rerank.experiments.report.results import means_table

    evaluation = run_demo(output, figures=split_lists(figures))
    note(f"The report is {output}/report.html, and the experiment file {output}/demo.toml.")
    *_, tuned = evaluation.comparisons.values()
    conclusion = verdict(tuned["nDCG@10"], "nDCG@10", "On held-out topics, reranking")
    print_result(f"{means_table(evaluation).render('table')}\n{CAVEAT}\n\n{conclusion}\n")
