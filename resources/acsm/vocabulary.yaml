# What the names in ACSM files mean. Letter case, spaces and punctuation do not count, nor do a
# unit or a remark in brackets. Of several names for one thing, the first that a file has is taken.
# A name that is not here can be given under acsm.columns.

species:
  Org: [Org, OM, OA, Orgs, organics, organic, total_organics, organic_matter, organic_aerosol, HROrg]
  NO3: [NO3, nitrate, HRNO3, pNO3]
  SO4: [SO4, sulfate, sulphate, sulphate_total, sulfate_total, SO42, HRSO4, pSO4]
  NH4: [NH4, ammonium, HRNH4, pNH4]
  Chl: [Chl, Cl, chloride, HRChl, pCl]

# Words that may stand beside the name of a species. So may Tofware's number of five digits.
words:
  error: [err, error, errors, unc, uncertainty, precision, prec, expanded]
  flag: [numflag, flag, flags, qc]
  corrected: [cdce, corr, corrected]
  standard: [stp]
  neutral: [mass, conc, concentration, loading, of, in, air, acsm, ams, tof, q, hr, nr, pm1, pm25,
            mean, amean, avg, average, ion, particulate, dry, aerosol, particles]
  # With one of these, a set of columns named after the species is not their concentrations.
  other: [rie, ce, ie, rf, lod, dl, mdl, limit, f, frac, fraction, ratio, pct, percent, sd, std,
          stdev, stddev, sigma, min, max, n, count, percentile, ppb, ppbv, ppt, pptv, hz, pred,
          predicted, blank, filter, model, ic, gas]

# One value for each run.
#   scales: concentrations depend on it, so a file in which it does not fit the runs is refused.
#   positive: 0, and numbers of nines such as 9.999, stand for "not measured".
variables:
  response_factor:
    {long_name: response factor of nitrate, units: A m3 ug-1, scales: true, positive: true,
     names: [Masscalib_nitrate, IE_NO3, RF, RF_NO3, response_factor]}
  ionization_efficiency:
    {long_name: ionization efficiency of nitrate, units: pg-1, scales: true, positive: true,
     names: [IE_ionspg, IE, IE_ions_pg, ionization_efficiency, ionisation_efficiency,
             ionization_efficiency nitrate]}
  rie_Org:
    {long_name: RIE of organics, scales: true, positive: true,
     names: [RIE_Org, RIE_OM, relative_ionization_efficiency organic_mass]}
  rie_NO3:
    {long_name: RIE of nitrate, scales: true, positive: true,
     names: [RIE_NO3, relative_ionization_efficiency nitrate]}
  rie_SO4:
    {long_name: RIE of sulfate, scales: true, positive: true,
     names: [RIE_SO4, relative_ionization_efficiency sulphate_total]}
  rie_NH4:
    {long_name: RIE of ammonium, scales: true, positive: true,
     names: [RIE_NH4, relative_ionization_efficiency ammonium]}
  rie_Chl:
    {long_name: RIE of chloride, scales: true, positive: true,
     names: [RIE_Chl, RIE_Cl, relative_ionization_efficiency chloride]}
  ce_Org: {long_name: collection efficiency of Org, scales: true, positive: true, names: [CE_Org]}
  ce_NO3: {long_name: collection efficiency of NO3, scales: true, positive: true, names: [CE_NO3]}
  ce_SO4: {long_name: collection efficiency of SO4, scales: true, positive: true, names: [CE_SO4]}
  ce_NH4: {long_name: collection efficiency of NH4, scales: true, positive: true, names: [CE_NH4]}
  ce_Chl: {long_name: collection efficiency of Chl, scales: true, positive: true, names: [CE_Chl]}
  airbeam_factor: {long_name: airbeam and pressure correction, scales: true, names: [smCorr_w]}
  airbeam: {long_name: airbeam, units: A, names: [Airbeam]}
  airbeam_ions:
    {long_name: airbeam, units: s-1, scales: true, names: [AB_total, ABsamp, AB, AB_total_ions_s]}
  airbeam_reference:
    {long_name: airbeam at the calibration, units: s-1, scales: true,
     names: [ABref, ABRefWave, ABref_ions_s]}
  flow:
    {long_name: flow into the lens, units: cm3 s-1, scales: true,
     names: [Flow_ccs, Flow_css, FlowRate_ccs, Flow_cm3_s, flow]}
  inlet_pressure: {long_name: inlet pressure, units: Torr, names: [InletP, inlet_pressure]}
  vaporizer_temperature:
    {long_name: vaporizer temperature, units: degC,
     names: [VapT, Heater_T, VaporizerTemp_C, Heater_T_degC, vaporizer_temperature, vaporizer_temp]}
  chamber_temperature:
    {long_name: chamber temperature, units: degC, names: [ChamberT, chamber_temperature]}
  relative_humidity:
    {long_name: relative humidity in the sampling line, units: percent, positive: true,
     names: [RH_Out, RH, RH_line, RH_sampling_line, sampling_line_RH, RH_sample, RH_ACSM]}
  status: {long_name: status word of the instrument, names: [Status]}
  pressure_alarm: {long_name: pressure alarm of the instrument, names: [pressureAlarm]}
  airbeam_alarm: {long_name: airbeam alarm of the instrument, names: [airbeamAlarm]}

# Spectra, by run and m/z, and the kind of ACSM that a name gives away. In a table the m/z follows
# the name, as in open_35; m/Q 35, mz35 and 35 alone are the difference.
matrices:
  open: {mssOpen_mzcorr: quadrupole, MSSO: tof, Mx_Open: tof, open: , sample: }
  closed: {mssClosed_mzcorr: quadrupole, MSSC: tof, Mx_Close: tof, closed: , filter: }
  difference: {MSSD: tof, Mx_Diff: tof, diff: , difference: }
  difference_error: {diff_err: , difference_error: }
  organic: {Org_Specs: , org_mx: , MSSD_orgPMF: tof, Mx_Org: tof}
  organic_error: {OrgSpecs_err: , org_mx_err: , MSSD_orgerr: tof, Mx_err_Org: tof}
# The m/z of a matrix's first column, where it comes with no m/z of its own.
first_mz: {quadrupole: 0, tof: 1}

others:
  mz: [amus, amu, mz, m/Q, mass_to_charge]
  units: [unit, units]
  rie: [RIE]
  ce: [CE, collection_efficiency]
  ce_corrected: [CDCE]
  f43: [f43, OM_f43, Org_f43]
  f44: [f44, OM_f44, Org_f44]
  f60: [f60, OM_f60, Org_f60]
  flag: [qc_outcome, numflag, flag, flags, qc, qc_flag, quality_flag, data_flag, invalid,
         EBAS_flag, qc_code, qa_flag, is_bad]
  valid: [valid, is_valid, validity, data_valid]
  transmission_default: [ion_transmission_correction]
  transmission_measured: [averageRITFit]
  daq: [DAQ_matrix]
# The order of the values in ACSM Local's waves RIE and CE.
species_order: [Org, NH4, SO4, NO3, Chl]
# Columns of DAQ_matrix, and the window in m/z, as ACTRIS's error model uses them.
daq: {pressure: 1, scan_speed: 54, scans: 75, reference_pressure: 85, mz_window: 0.05}

# Times whose meaning their name does not spell out. Any other is found by its content.
#   zone: of the times, where it is not acsm.timezone
#   stamp: which moment of a run it is, unless acsm.time_stamp is set. Default: the end.
#   varies: files with this name use either moment.
times:
  acsm_utc_time: {zone: UTC, kind: ACSM Local}
  ACSM_time: {zone: UTC, kind: ACTRIS, varies: true}
  t_stop: {zone: UTC}
  TimePoint: {zone: UTC}
  Stop_DOY: {zone: UTC, kind: ToF-ACSM nativeData}
  t_start_Buf: {stamp: start, kind: Tofware}
  t_base: {stamp: start, kind: Tofware}
  acsm_local_time: {kind: ACSM Local}
  sample_datetime_UTC: {zone: UTC, varies: true}

# Factor and offset that take a stated unit to ours.
conversions:
  degC: {k: [1, -273.15], kelvin: [1, -273.15]}
  Torr: {mbar: [0.750062, 0], hpa: [0.750062, 0], pa: [0.00750062, 0]}
  cm3 s-1: {l/min: [16.66667, 0], lpm: [16.66667, 0], cm3/min: [0.01666667, 0], ccm: [0.01666667, 0]}
  percent: {fraction: [100, 0], 0-1: [100, 0]}
  A: {na: [1.0e-9, 0], pa: [1.0e-12, 0]}
# Species that are given as the mass of one element, as in "ug N/m3": that element, and its g/mol.
elements: {NO3: [N, 14.007], NH4: [N, 14.007], SO4: [S, 32.06]}

# The valid flags of the EBAS data base, from its master data (ebas-io 4.7.1). Any other is taken
# as invalid. 100 means "checked and valid", and overrides the others.
ebas_flags:
  valid: [0, 100, 101, 102, 103, 110, 111, 120, 147, 185, 186, 187, 188, 189, 190, 191, 210, 211,
          220, 247, 248, 249, 250, 257, 258, 275, 276, 298, 299, 360, 370, 380, 382, 388, 390, 392,
          394, 410, 411, 420, 440, 450, 457, 458, 470, 472, 475, 476, 498, 499, 521, 529, 531, 532,
          555, 556, 557, 558, 559, 630, 631, 632, 640, 644, 645, 647, 648, 649, 650, 651, 652, 653,
          654, 655, 656, 657, 660, 662, 665, 668, 674, 675, 676, 678, 679, 680, 695, 698, 740, 741,
          760, 770, 771, 780, 781, 782, 797, 798]
  overriding: 100
# ASCENT's qc_outcome: 1 is good, 3 is suspect and 4 is bad.
valid_outcomes: [1, 2, 3]
