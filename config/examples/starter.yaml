# A Tripwatch site. After each edit, run: tripwatch check site.yaml
#
# Volts, amperes and ohms are primary. An impedance is [R, X], a phasor [magnitude, degrees].
# Every table is optional, and ids are unique across the file.
version: 1
frequency_hz: 50
name: My first site

buses:
  - {id: North, kv: 132}
  - {id: South, kv: 132}
  # earthing: solid (the default), resistance, resonant or isolated
  - {id: South-11, kv: 11, earthing: resistance}

# The grid behind a bus. Rough figures will do.
sources:
  - {id: Grid, bus: North, z1_ohm: [0.4, 4.5], z0_ohm: [0.6, 5.5]}

lines:
  - {id: L1, from: North, to: South, length_km: 40, z1_ohm_per_km: [0.07, 0.39], z0_ohm_per_km: [0.25, 1.2]}

transformers:
  - id: T1
    hv: South
    lv: South-11
    mva: 20
    vector_group: Dyn11
    impedance_percent: 12
    lv_neutral_ohm: [6.35, 0]  # Leave it out for a solidly earthed neutral.
    taps: {count: 17, nominal: 9, step_percent: 1.25}
    # From the heat-run test report. Without it, only the reported temperatures are watched.
    thermal:
      cooling: ONAN
      top_oil_rise_k: 50
      winding_gradient_k: 18
      load_loss_kw: 110
      no_load_loss_kw: 15
      oti_alarm_c: 90
      wti_alarm_c: 105

# Where an asset meets a bus. Its phasors come on grid/phasors/<id>, and its breaker's position on
# grid/events/<breaker>. Current counts as positive from the bus into the asset.
terminals:
  - {id: L1-North, asset: L1, bus: North, breaker: CB-L1-North}
  - {id: L1-South, asset: L1, bus: South, breaker: CB-L1-South}
  - {id: T1-LV, asset: T1, bus: South-11, breaker: CB-T1-LV}
  # With no asset, it is a feeder that the site does not model.
  - {id: Feeder1, bus: South-11, breaker: CB-Feeder1}

# A relay's events come on grid/events/<id>, as <element>.Str (pickup) and <element>.Op (operate).
relays:
  - id: 21-L1-North
    terminal: L1-North
    trips: [CB-L1-North]
    elements:
      - {id: PDIS1, type: distance, shape: mho, reach_ohm: 12.7, angle_deg: 80, delay_s: 0, k0: [0.7, -2.4]}
      - {id: PDIS2, type: distance, shape: mho, reach_ohm: 19.0, angle_deg: 80, delay_s: 0.4, k0: [0.7, -2.4]}
  - id: 51-Feeder1
    terminal: Feeder1
    trips: [CB-Feeder1]
    elements:
      - {id: PTOC1, type: overcurrent, quantity: phase, pickup_a: 600, curve: iec_standard_inverse, tms: 0.1}
      - {id: PTOC2, type: overcurrent, quantity: earth, pickup_a: 80, curve: definite_time, delay_s: 0.3}

# Every alarm works with its defaults. A rule changes them for all assets, or for those that it names.
alarms:
  - {code: voltage_out_of_band, assets: [South-11], low_pu: 0.94, high_pu: 1.06}
