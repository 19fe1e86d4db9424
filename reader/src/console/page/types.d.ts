// What the page reads of the API. `../api/openapi.json` describes all of it.

export interface Settings {
  mode: string;
  weights: number[];
  estimator: string;
  detector: string;
  tx_power_w: number;
  transmit: boolean;
}

export type Change = Partial<Settings>;

export interface Beam extends Settings {
  on_air_s: number | null;
}

export interface Tag {
  id: string;
  answering: boolean;
  frames_ok: number;
  frames_bad: number;
  need_uw: number;
  last_seen_s: number | null;
  last_payload: string;
  recent: {
    sinr_db: number | null;
    rate: number;
    goodput_bps: number;
    rssi_dbm: number | null;
    harvest_uw_estimated: number;
    harvest_uw_true?: number;
  };
}

export interface Status {
  kind: "status";
  time_s: number;
  simulated: boolean;
  calibrated: boolean;
  protocol: string;
  overflows: number;
  underflows: number;
  late: number;
  restarts: number;
  discarded_blocks: number;
  dropped_events: number;
  radio: {
    name: string;
    tx_antennas: number;
    rx_antennas: number;
    frequency_hz: number;
    sample_rate_hz: number;
    power_limit_w: number;
    lead_s: number;
    headroom_db: number | null;
    cancellation_db: number | null;
    load: number;
  };
  beam: Beam;
  tags: Tag[];
  recording: { path: string; since_s: number; failed: boolean } | null;
  mqtt: { connected: boolean; dropped: number } | null;
  gen2?: { mode?: string; reason?: string };
}

export interface Scope {
  kind: "scope";
  time_s: number;
  span_hz: number;
  before_dbm: number[];
  after_dbm: number[];
  constellations: [number, number][][];
  antennas: { power_w: number; phase_rad: number }[];
}

export interface TagPrediction {
  id: string;
  weight: number;
  rate: number | null;
  harvest_uw: number;
  fed: boolean;
}

export interface RecordingSummary {
  path: string;
  samples: number;
  dropped_samples: number;
  failure?: string;
}
