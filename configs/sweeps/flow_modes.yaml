name: flow_modes
description: How few modes each way are enough to learn the 2D flow
base: navier_stokes
set: {output.snapshots: 0}
grid:
  observer.modes: [2, 3, 4, 5, 6, 8]
