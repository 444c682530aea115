"""The result that users get. It adds the plots to `results.Result`, which they are drawn from."""

from lenstile import results


class Result(results.Result):
    """An output directory, with its summary and arrays, that shows itself in a notebook."""

    def _repr_html_(self) -> str:
        # Matplotlib is slow to import, and most programs never plot.
        from lenstile.plot import figures_of, png_of
        from lenstile.report import notebook_view

        return notebook_view(self, png_of(next(figures_of(self))[1]))
