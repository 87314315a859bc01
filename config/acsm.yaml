# An ACSM campaign. Relative paths start at this file's folder.
# Only `data` is needed; docs/acsm.md explains the rest. The numbers here are examples.
acsm:
  # One instrument's exports: a file, a folder or a glob. Only spectra allow the chloride correction.
  data: data/acsm

  # Revised chloride needs this instrument's own RIE. Give it, or the calibration runs below.
  # rie_chl_revised: 0.5
  # rie_chl_revised_error: 0.1

  # A number, or `composition`. Default: the file's own, else 0.5.
  # collection_efficiency: composition

  # These take the place of the file's values, and of the calibration runs' results.
  # response_factor: 3.9e-11
  # ionization_efficiency: 120   # a ToF-ACSM's, in place of response_factor
  # flow_ccs: 1.4                # for ToF-ACSM spectra that come without their flow
  # rie: {NH4: 4.6, SO4: 0.71}
  # periods:
  #   - {start: 2021-06-01, response_factor: 3.2e-11, rie_chl_revised: 0.45}

  # Runs with NH4NO3, (NH4)2SO4 and NH4Cl. Columns: time,salt,diameter_nm,number_cm3
  # calibration:
  #   counter: calibrations/counter.csv
  #   spectra: calibrations/spectra   # leave out if they are among `data`
  #   apply: mean

  # 1 Hz data. Columns: time,valve,mz35,mz36, and optionally salt,vaporizer_v
  # valve_switching:
  #   data: switching

  # Your own table is used if it was saved with the spectra.
  # fragmentation:
  #   edits:
  #     frag_air: {44: "0.0008*frag_air[28]"}

  # For files whose times name no zone, or whose dates could be read both ways.
  # timezone: Europe/Zurich
  # date_order: month_first

  # For what `ionmill inspect` shows as ignored, assumed or of the wrong format.
  # format: actris
  # columns: {time: Zeit, Org: Organik, valid: quality}
  # units: ng/m3
  # time_stamp: start

  # Detection limits come from periods with a filter on the inlet; else from the random errors.
  # filter_periods:
  #   - {start: 2021-03-04, end: 2021-03-04}

  # The zone of the daily cycles. Default: `timezone`, else UTC.
  # local_timezone: Europe/Zurich

  # The matrices for source apportionment; see docs/acsm-pmf.md.
  # pmf: {max_mz: 120, downweight: false}

  # The sources of the organics, by PMF. Only `factors` is needed.
  # sources:
  #   factors: 5
  #   anchors: references.csv  # mz, then a column for each anchored factor
  #   a: 0.3
  #   window_days: 14
  #   criteria: [{factor: HOA, tracer: NOx, at_least: 0.5}]  # a column of `external`

  # The flags' limits are those of ACTRIS.
  # limits:
  #   vaporizer_c: [650, 760]
  #   detection: {Org: 0.3}
  # excluded:
  #   - {start: 2021-03-02 09:00, end: 2021-03-02 15:00, reason: filament change}
