"""The README's table, which repeats figures from the manual's pages."""

from benchmarks.figures import blocks, read_table
from benchmarks.runner import show, source_digest


def shown(command, title, rows=""):
    """The one table of the manual that these start, with the rows whose first cell matches."""
    (block,) = (b for b in blocks() if b.command.startswith(command) and b.title.startswith(title))
    if block.source != source_digest():
        raise SystemExit(f"Measure `{block.command}` first.")
    table = read_table(block.text)
    return table[table.iloc[:, 0].str.contains(rows)]


def span(*columns, digits=2):
    """The range of the first number in each cell."""
    values = [float(cell.split()[0]) for cells in columns for cell in cells if cell != "-"]
    return " to ".join(dict.fromkeys(f"{each:.{digits}f}" for each in (min(values), max(values))))


def main():
    parts = {"real": "real", "composed": "composed"}
    asked = [shown(f"reliability --parts {part}", f"{part}: by question") for part in parts]
    real, composed = (shown(f"reliability --parts {p}", f"{p}: by kind", "all") for p in parts)
    own, ratio = shown("accuracy --data", "The default"), "new: ours / best peer"
    n_studies = sum(int(each["studies"].iloc[0]) for each in (real, composed))
    absurd = sum(int(each["absurd"].iloc[0]) for each in (real, composed))
    fits, doses = shown("speed --parts fits", "Fit"), shown("doses", "Doses", "^(?!straight)")
    lines = {
        f"Answers that are absurd or refused, in {n_studies:,} real and random studies": absurd,
        "Coverage there of 95% intervals for averages: all rows, the treated, groups, slopes": span(
            *(each["coverage"] for each in asked)
        ),
        "The same for AIPW with boosting": span(*(each["AIPW's coverage"] for each in asked)),
        f"Coverage for single rows, in {len(own)} designs": span(own["coverage"]),
        "Rows' error there, over that of the best of six peers": span(
            shown("accuracy --data", "Against the best")[ratio]
        ),
        "Rows' error on real outcomes, over that of grf's causal forest": span(
            real["PEHE / forest"]
        ),
        "The same for amounts, counts and ratings": span(
            shown("accuracy --suite shapes", "Against the best")[ratio]
        ),
        "The same for times to an event": span(shown("survival --rep", "Times")["Ratio"]),
        "The same for a staggered rollout": span(
            shown("panels", "Simulated panels: errors", r"\*all")["over grf"]
        ),
        "The same for curved responses to a dose, over EconML's best": span(doses["Ratio"]),
        "Times as fast as a tuned `CausalForestDML`, at 1,000 to 50,000 rows": span(
            fits["ratio"], digits=1
        ),
        "The same in DoWhy's refuters": span(shown("speed --parts ref", "Ref")["ratio"], digits=0),
        "Seconds for a million rows": span(
            shown("speed --parts rows", "Rows", "1,000,000")["fit, s"], digits=0
        ),
    }
    show("Headlines", [{"Measure": name, "Figure": value} for name, value in lines.items()])


if __name__ == "__main__":
    main()
