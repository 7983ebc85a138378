# One substation whose data comes through four kinds of gateway. docs/gateways.md explains each key.
version: 1
frequency_hz: 50
name: Gateways

buses:
  - {id: HV, kv: 33}
  - {id: LV, kv: 11}
transformers:
  - id: T1
    hv: HV
    lv: LV
    mva: 10
    vector_group: Dyn11
    impedance_percent: 10
    taps: {count: 17, nominal: 9, step_percent: 1.25}
terminals:
  - {id: Incomer, asset: T1, bus: LV, breaker: CB-Incomer}
  # It has only CTs, and shares the incomer's VT.
  - {id: F1, bus: LV, breaker: CB-F1, voltage_from: Incomer}
  - {id: F2, bus: LV, breaker: CB-F2}
fpis:
  - {id: FPI-F2, terminal: F2, detects: all, pickup_a: 400, telemetered: true}
relays:
  - id: 51-F1
    terminal: F1
    trips: [CB-F1]
    elements:
      - {id: PTOC1, type: overcurrent, quantity: phase, pickup_a: 600, curve: definite_time, delay_s: 0.3}
  - id: 51-F2
    terminal: F2
    trips: [CB-F2]
    elements:
      - {id: PTOC1, type: overcurrent, quantity: phase, pickup_a: 600, curve: definite_time, delay_s: 0.3}

gateways:
  # A Sparkplug tag is <node>/<device>/<metric>, as in edge1/51-F1/PTOC1/Op or edge1/F1/ia/mag.
  - id: edge
    format: sparkplug
    topic: "spBv1.0/Plant/#"
    stamps: device
    tags:
      - {tag: edge1/CB-F1/Closed, device: CB-F1, signal: 52a}
    patterns:
      - {tag: "*/{device}/{name}/{part}", signal: "{name}.{part}"}

  # A Neuron tag is <node>/<group>/<name>.
  - id: neuron
    format: neuron
    topic: "/neuron/mqtt/#"
    tags:
      - {tag: t1/slow/OilTemp, device: T1, signal: oti_c, scale: 0.1}
      - {tag: t1/slow/Tap, device: T1, signal: tap}
      - {tag: t1/slow/Status, device: CB-Incomer, signal: 52b, bit: 3}
    patterns:
      - {tag: "meter/fast/U{phase}_kV", device: Incomer, signal: "v{phase}.mag", scale: 1000}
      - {tag: "meter/fast/U{phase}_deg", device: Incomer, signal: "v{phase}.ang"}
      - {tag: "meter/fast/I{phase}_A", device: Incomer, signal: "i{phase}.mag"}
      - {tag: "meter/fast/I{phase}_deg", device: Incomer, signal: "i{phase}.ang"}

  # A FledgePOWER tag is the pivot's Identifier.
  - id: fledge
    format: fledgepower
    topic: "fledge/pivot/#"
    tags:
      - {tag: S_2367_0_1_14, device: 51-F2, signal: PTOC1.Op}
      - {tag: S_2367_0_1_15, device: CB-F2, signal: Pos}
      - {tag: M_2367_3_15_4, device: T1, signal: wti_c}

  # Any other JSON. On rtu/7/report: {"points": [{"id": 12, "v": 1, "ts": 1780000000123, "q": "OK"}]}
  - id: rtus
    format: json
    topic: rtu/+/report
    fields: {items: "points.*", tag: "{$topic.1}/{id}", value: v, time: ts, quality: q, good: [OK]}
    tags:
      - {tag: 7/12, device: FPI-F2, signal: FltInd}
