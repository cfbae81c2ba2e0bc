"""Which weights of the paper's SU(3) irrep K = (2, 2) hold several states, and what tells those apart?"""

import sfsun

irrep = sfsun.Irrep(dynkin=(2, 2))
print("States of weight (0, 0), and their su(2) labels K(2):")
for state in irrep.states_with((2, 2, 2)):
    print(" ", state.pattern, state.labels.irreps[1])

sfsun.plots.weight_diagram(irrep).savefig("irrep_graph.png", dpi=120)
