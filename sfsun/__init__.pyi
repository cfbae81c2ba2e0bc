# The one list of the public names. Editors and mypy read it as it stands, and __init__.py imports from it on use.

from sfsun import plots as plots
from sfsun import plugin as plugin
from sfsun.bosons.state import BosonState as BosonState
from sfsun.bosons.state import boson_basis as boson_basis
from sfsun.bosons.state import boson_state as boson_state
from sfsun.circuits.angles import from_angles as from_angles
from sfsun.circuits.angles import to_angles as to_angles
from sfsun.circuits.load import transfer_matrix as transfer_matrix
from sfsun.dfunctions.api import character as character
from sfsun.dfunctions.api import d_apply as d_apply
from sfsun.dfunctions.api import d_block as d_block
from sfsun.dfunctions.api import d_function as d_function
from sfsun.dfunctions.api import d_matrix as d_matrix
from sfsun.dfunctions.cross_check import CrossCheck as CrossCheck
from sfsun.dfunctions.cross_check import MethodCheck as MethodCheck
from sfsun.dfunctions.cross_check import cross_check as cross_check
from sfsun.dfunctions.immanants import immanant as immanant
from sfsun.dfunctions.symbolic import d_polynomial as d_polynomial
from sfsun.dfunctions.symbolic import d_polynomial_matrix as d_polynomial_matrix
from sfsun.errors import SfsunError as SfsunError
from sfsun.errors import SizeError as SizeError
from sfsun.experiments.experiment import Experiment as Experiment
from sfsun.experiments.photons import Photons as Photons
from sfsun.experiments.states.output_state import OutputState as OutputState
from sfsun.experiments.symbolic import symbolic_sectors as symbolic_sectors
from sfsun.files.matrices import read_matrix as read_matrix
from sfsun.inference.certificates.certify import certify as certify
from sfsun.inference.certificates.report import Certificate as Certificate
from sfsun.irreps.irrep import BasisState as BasisState
from sfsun.irreps.irrep import Irrep as Irrep
from sfsun.irreps.irrep import Labels as Labels
from sfsun.progress import show_progress as show_progress
from sfsun.results.decomposition import Decomposition as Decomposition
from sfsun.results.distribution import Distribution as Distribution
from sfsun.results.reading.tally import Results as Results
from sfsun.results.scan import Scan as Scan
from sfsun.validation.host_check import HostCheck as HostCheck
from sfsun.validation.host_check import check_program as check_program
from sfsun.validation.read import read_results as read_results
from sfsun.validation.report import OverlapFit as OverlapFit
from sfsun.validation.report import Validation as Validation
from sfsun.validation.validate import validate as validate

__version__: str
from sfsun.results.sectors import Sectors as Sectors
