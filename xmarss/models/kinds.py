"""What kind a model is, and the one refusal of an analysis that needs another."""

from typing import Any, NamedTuple

import xarray as xr

from xmarss.labels.inputs.observations import Observations, is_censored
from xmarss.labels.schema.variables import has_family, settings
from xmarss.labels.wording.messages import listing

_LINEAR = {"gaussian", "student t"}


class Need(NamedTuple):
    quality: str  # see `Kind.shortfalls`
    by: str  # the method or the argument
    way_out: str = ""


class Kind(NamedTuple):
    network: bool
    neighbourhoods: bool
    families: tuple[str, ...]  # all but the Gaussian
    censored: bool

    @property
    def counts(self) -> bool:
        """Whether some signal is a logarithm or log-odds, and not on the scale of the data."""
        return bool(set(self.families) - _LINEAR)

    @property
    def shortfalls(self) -> dict[str, str]:
        """The qualities that the model lacks, each with the words for that."""
        cause = f"the model's family is {listing(self.families)}" if self.families else "some of the data are censored"
        lacking = {
            "joint": self.neighbourhoods
            and "one joint model, but this network has one for each site. Fit it with fit_network(neighbours='all').",
            "neighbourhoods": not self.neighbourhoods
            and "a network in which each site has its own neighbours, but this model links every site to all others.",
            "parameters": self.network
            and "a model with parameters of its own, from .marss.fit, but got a network. A network is chosen and "
            "judged on hidden values: see its .marss.summary(), or fit_network again.",
            "gaussian": (self.families or (self.censored and not self.network))
            and f"Gaussian values that are not censored, but {cause}.",
            "abundance": "binomial" in self.families
            and "a signal that is a log abundance, but that of a binomial site is a log-odds.",
        }
        return {quality: str(words) for quality, words in lacking.items() if words}

    def has(self, quality: str) -> bool:
        return quality not in self.shortfalls

    def require(self, *needs: Need) -> None:
        for quality, by, way_out in needs:
            if not self.has(quality):
                raise ValueError(f"{by} needs {self.shortfalls[quality]}" + " " * bool(way_out) + way_out)


def kind_of(model: Any, observed: Observations | None = None) -> Kind:
    """Whatever is no Dataset counts as a plain model, and is refused when its matrices are read."""
    names = model.variables if isinstance(model, xr.Dataset) else {}
    given = settings(names["family"]).values.astype(str).ravel().tolist() if has_family(model) else []
    network = "harmonic_effects" in names
    families = tuple(name for name in dict.fromkeys(given) if name != "gaussian")
    censored = observed is not None and is_censored(observed.data)
    return Kind(network, network and "neighbour_site" in names, families, censored)


def require_parameters(model: Any, by: str) -> None:
    kind_of(model).require(Need("parameters", by))
