# The demo's grid: a 132 kV chain with a tee and a split busbar, three transformers and an 11 kV ring main.
version: 1
frequency_hz: 50
name: Demo grid

buses:
  - {id: West, kv: 132}
  - {id: Town, kv: 132}
  - {id: Hill, kv: 132}
  - {id: East, kv: 132}
  - {id: East-2, kv: 132}
  - {id: Tee, kv: 132}
  - {id: Quarry, kv: 132}
  - {id: Coast, kv: 132}
  - {id: Hill-66, kv: 66}
  - {id: Town-11, kv: 11, earthing: resistance}
  - {id: RMU1, kv: 11, earthing: resistance}
  - {id: RMU2, kv: 11, earthing: resistance}
  - {id: RMU3, kv: 11, earthing: resistance}
  - {id: RMU4, kv: 11, earthing: resistance}
  - {id: RMU5, kv: 11, earthing: resistance}
  - {id: RMU6, kv: 11, earthing: resistance}

sources:
  - {id: West-grid, bus: West, z1_ohm: [0.3, 3.6], z0_ohm: [0.5, 4.4]}
  - {id: East-grid, bus: East, z1_ohm: [0.5, 6.0], z0_ohm: [0.8, 7.2]}
  - {id: Coast-grid, bus: Coast, z1_ohm: [1.5, 18], z0_ohm: [2.2, 20]}
  - {id: Quarry-plant, bus: Quarry, z1_ohm: [5, 60], z0_ohm: [4, 45]}
  - {id: Wind-farm, bus: Hill-66, z1_ohm: [3, 45], z0_ohm: [0.4, 7.2]}

lines:
  - &overhead {id: L1, from: West, to: Town, length_km: 42, z1_ohm_per_km: [0.07, 0.39], z0_ohm_per_km: [0.25, 1.2],
               c1_nf_per_km: 9.3, c0_nf_per_km: 6.2}
  - {<<: *overhead, id: L2, from: Town, to: Hill, length_km: 36}
  - {<<: *overhead, id: L3, from: Hill, to: East, length_km: 30}
  - {<<: *overhead, id: L4, from: East-2, to: Tee, length_km: 22}
  - {<<: *overhead, id: L5, from: Tee, to: Coast, length_km: 18}
  - {id: L6, from: Tee, to: Quarry, length_km: 5, z1_ohm_per_km: [0.03, 0.18], z0_ohm_per_km: [0.14, 0.09],
     c1_nf_per_km: 190, c0_nf_per_km: 190}
  - &cable {id: C0, from: Town-11, to: RMU1, length_km: 1.2, z1_ohm_per_km: [0.136, 0.0833],
            z0_ohm_per_km: [1.186, 0.707], c1_nf_per_km: 380, c0_nf_per_km: 380}
  - {<<: *cable, id: C1, from: RMU1, to: RMU2, length_km: 0.9}
  - {<<: *cable, id: C2, from: RMU2, to: RMU3, length_km: 1.4}
  - {<<: *cable, id: C3, from: RMU3, to: RMU4, length_km: 1.1}
  - {<<: *cable, id: C4, from: RMU4, to: RMU5, length_km: 0.8}
  - {<<: *cable, id: C5, from: RMU5, to: RMU6, length_km: 1.3}
  - {<<: *cable, id: C6, from: RMU6, to: Town-11, length_km: 1.0}

couplers:
  - {id: East-section, from: East, to: East-2}

transformers:
  - &unit
    id: T1
    hv: Town
    lv: Town-11
    mva: 20
    vector_group: Dyn11
    impedance_percent: 12
    lv_neutral_ohm: [12.7, 0]
    taps: {count: 17, nominal: 9, step_percent: 1.25}
    thermal: {cooling: ONAF, top_oil_rise_k: 50, winding_gradient_k: 18, load_loss_kw: 110, no_load_loss_kw: 15}
  - {<<: *unit, id: T2}
  - {id: T3, hv: Hill, lv: Hill-66, mva: 100, vector_group: YNa0d1, impedance_percent: 7.23,
     tertiary: {kv: 13.2, to_hv_percent: 22.47, to_lv_percent: 12.3}}

terminals:
  - {id: L1-West, asset: L1, bus: West, breaker: CB-L1-West}
  - {id: L1-Town, asset: L1, bus: Town, breaker: CB-L1-Town}
  - {id: L2-Town, asset: L2, bus: Town, breaker: CB-L2-Town}
  - {id: L2-Hill, asset: L2, bus: Hill, breaker: CB-L2-Hill}
  - {id: L3-Hill, asset: L3, bus: Hill, breaker: CB-L3-Hill}
  - {id: L3-East, asset: L3, bus: East, breaker: CB-L3-East}
  - {id: East-infeed, asset: East-grid, bus: East, breaker: CB-East-infeed}
  - {id: East-BS, asset: East-section, bus: East, breaker: CB-East-BS}
  - {id: L4-East, asset: L4, bus: East-2, breaker: CB-L4-East}
  - {id: L5-Coast, asset: L5, bus: Coast, breaker: CB-L5-Coast}
  - {id: L6-Quarry, asset: L6, bus: Quarry, breaker: CB-L6-Quarry}
  - {id: T1-HV, asset: T1, bus: Town, breaker: CB-T1-HV}
  - {id: T1-LV, asset: T1, bus: Town-11, breaker: CB-T1-LV}
  - {id: T2-HV, asset: T2, bus: Town, breaker: CB-T2-HV}
  - {id: T2-LV, asset: T2, bus: Town-11, breaker: CB-T2-LV}
  - {id: T3-HV, asset: T3, bus: Hill, breaker: CB-T3-HV}
  - {id: T3-LV, asset: T3, bus: Hill-66, breaker: CB-T3-LV}
  - {id: Works, bus: Town-11, breaker: CB-Works}
  - {id: F1, asset: C0, bus: Town-11, breaker: CB-F1}
  - {id: F2, asset: C6, bus: Town-11, breaker: CB-F2}
  - {id: RMU1-in, asset: C0, bus: RMU1, switch: SW-RMU1-in}
  - {id: RMU1-out, asset: C1, bus: RMU1, switch: SW-RMU1-out}
  - {id: RMU2-in, asset: C1, bus: RMU2, switch: SW-RMU2-in, remote: true}
  - {id: RMU2-out, asset: C2, bus: RMU2, switch: SW-RMU2-out, remote: true}
  - {id: RMU3-in, asset: C2, bus: RMU3, switch: SW-RMU3-in}
  - {id: RMU3-out, asset: C3, bus: RMU3, switch: SW-RMU3-out}
  - {id: RMU4-in, asset: C3, bus: RMU4, switch: SW-RMU4-in, remote: true}
  - {id: RMU4-out, asset: C4, bus: RMU4, switch: SW-RMU4-out, remote: true, normally_open: true}
  - {id: RMU5-in, asset: C4, bus: RMU5, switch: SW-RMU5-in, remote: true}
  - {id: RMU5-out, asset: C5, bus: RMU5, switch: SW-RMU5-out, remote: true}
  - {id: RMU6-in, asset: C5, bus: RMU6, switch: SW-RMU6-in}
  - {id: RMU6-out, asset: C6, bus: RMU6, switch: SW-RMU6-out}

fpis:
  - {id: FPI1, terminal: RMU1-out, detects: earth, pickup_a: 240, telemetered: true}
  - {id: FPI2, terminal: RMU2-out, detects: earth, pickup_a: 240, telemetered: true}
  - {id: FPI3, terminal: RMU3-out, detects: earth, pickup_a: 240, telemetered: true}
  - {id: FPI4, terminal: RMU4-out, detects: earth, pickup_a: 240, telemetered: true}
  - {id: FPI5, terminal: RMU5-out, detects: earth, pickup_a: 240, telemetered: true}
  - {id: FPI6, terminal: RMU6-out, detects: earth, pickup_a: 240, telemetered: true}

relays:
  - id: 21-L1-West
    model: Numerical distance
    terminal: L1-West
    trips: [CB-L1-West]
    elements:
      - {id: PDIS1, type: distance, shape: mho, reach_ohm: 13.3, angle_deg: 80, delay_s: 0, k0: [0.7, -2.4]}
      - {id: PDIS2, type: distance, shape: mho, reach_ohm: 20.0, angle_deg: 80, delay_s: 0.4, k0: [0.7, -2.4]}
  - id: 21-L1-Town
    model: Numerical distance
    terminal: L1-Town
    trips: [CB-L1-Town]
    elements:
      - {id: PDIS1, type: distance, shape: mho, reach_ohm: 13.3, angle_deg: 80, delay_s: 0, k0: [0.7, -2.4]}
      - {id: PDIS2, type: distance, shape: mho, reach_ohm: 20.0, angle_deg: 80, delay_s: 0.4, k0: [0.7, -2.4]}
  - id: 21-L2-Town
    model: Static distance
    terminal: L2-Town
    trips: [CB-L2-Town]
    elements:
      - {id: PDIS1, type: distance, shape: mho, reach_ohm: 11.4, angle_deg: 80, delay_s: 0, k0: [0.7, -2.4]}
      - {id: PDIS2, type: distance, shape: mho, reach_ohm: 17.1, angle_deg: 80, delay_s: 0.4, k0: [0.7, -2.4]}
  - id: 21-L2-Hill
    model: Static distance
    terminal: L2-Hill
    trips: [CB-L2-Hill]
    elements:
      - {id: PDIS1, type: distance, shape: mho, reach_ohm: 11.4, angle_deg: 80, delay_s: 0, k0: [0.7, -2.4]}
      - {id: PDIS2, type: distance, shape: mho, reach_ohm: 17.1, angle_deg: 80, delay_s: 0.4, k0: [0.7, -2.4]}
  - id: 21-L3-Hill
    model: Numerical distance
    terminal: L3-Hill
    trips: [CB-L3-Hill]
    elements:
      - {id: PDIS1, type: distance, shape: mho, reach_ohm: 9.5, angle_deg: 80, delay_s: 0, k0: [0.7, -2.4]}
      - {id: PDIS2, type: distance, shape: mho, reach_ohm: 14.3, angle_deg: 80, delay_s: 0.4, k0: [0.7, -2.4]}
  - id: 21-L3-East
    model: Numerical distance
    terminal: L3-East
    trips: [CB-L3-East]
    elements:
      - {id: PDIS1, type: distance, shape: mho, reach_ohm: 9.5, angle_deg: 80, delay_s: 0, k0: [0.7, -2.4]}
      - {id: PDIS2, type: distance, shape: mho, reach_ohm: 14.3, angle_deg: 80, delay_s: 0.4, k0: [0.7, -2.4]}
  - id: 87B-East-2
    model: Numerical busbar
    terminal: L4-East
    trips: [CB-East-BS, CB-L4-East]
    elements:
      - {id: PDIF1, type: bus_differential, pickup_a: 800, slope: 0.5}
  - id: 87L-Tee
    model: Numerical differential
    terminal: L4-East
    trips: [CB-L4-East, CB-L5-Coast, CB-L6-Quarry]
    elements:
      - {id: PDIF1, type: alpha_plane, pickup_a: 400}
  - id: 64-T3
    model: Numerical REF
    terminal: T3-HV
    trips: [CB-T3-HV, CB-T3-LV]
    elements:
      # The one setting here that is wrong on purpose.
      - {id: PDIF1, type: restricted_earth_fault, pickup_a: 100, polarised_by: tertiary}
  - id: 51-F1
    model: Feeder overcurrent
    terminal: F1
    trips: [CB-F1]
    elements:
      - {id: PTOC1, type: overcurrent, quantity: phase, pickup_a: 900, curve: definite_time, delay_s: 0.1}
      - {id: PTOC2, type: overcurrent, quantity: earth, pickup_a: 200, curve: definite_time, delay_s: 0.1}
  - id: 51-F2
    model: Feeder overcurrent
    terminal: F2
    trips: [CB-F2]
    elements:
      - {id: PTOC1, type: overcurrent, quantity: phase, pickup_a: 900, curve: definite_time, delay_s: 0.1}
      - {id: PTOC2, type: overcurrent, quantity: earth, pickup_a: 200, curve: definite_time, delay_s: 0.1}

# Shorter delays than a control room would want, so that the demo has something to show.
alarms:
  - {code: voltage_out_of_band, assets: [Town-11], low_pu: 0.98, high_pu: 1.05, on_delay_s: 5}
  - {code: poor_power_factor, assets: [Works], on_delay_s: 5, off_delay_s: 2}
  - {code: oil_temperature_high, on_delay_s: 4}
  - {code: winding_temperature_high, on_delay_s: 4}
  - {code: circulating_current, on_delay_s: 5, off_delay_s: 2}
  - {code: temperature_sensor_failure, on_delay_s: 5, off_delay_s: 2}
