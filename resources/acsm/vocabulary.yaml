# What the names in ACSM files mean. Letter case, spaces and punctuation do not count, nor do a
# unit or a remark in brackets. Of several names for one thing, the first that a file has is taken.
# Stations use these names in files of any format. Times, matrices and flags that mean something in
# just one format are in its reader, under src/ionmill/acsm/read/readers. Any other name can
# be given under acsm.columns.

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
     names: [IE_NO3, RF, RF_NO3, response_factor]}
  ionization_efficiency:
    {long_name: ionization efficiency of nitrate, units: pg-1, scales: true, positive: true,
     names: [IE, IE_ionspg, ionization_efficiency, ionisation_efficiency]}
  rie_Org: {long_name: RIE of organics, scales: true, positive: true, names: [RIE_Org, RIE_OM]}
  rie_NO3: {long_name: RIE of nitrate, scales: true, positive: true, names: [RIE_NO3]}
  rie_SO4: {long_name: RIE of sulfate, scales: true, positive: true, names: [RIE_SO4]}
  rie_NH4: {long_name: RIE of ammonium, scales: true, positive: true, names: [RIE_NH4]}
  rie_Chl: {long_name: RIE of chloride, scales: true, positive: true, names: [RIE_Chl, RIE_Cl]}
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
  air_temperature:
    {long_name: temperature of the sampled air, units: K,
     names: [T_station_K, station_temperature, T_station]}
  air_pressure:
    {long_name: pressure of the sampled air, units: hPa,
     names: [P_station_mbar, P_station_hPa, station_pressure, P_station]}
  relative_humidity:
    {long_name: relative humidity in the sampling line, units: percent, positive: true,
     names: [RH_Out, RH, RH_line, RH_sampling_line, sampling_line_RH, RH_sample, RH_ACSM,
             RH_dry, relative_humidity, rel_humidity, rel_hum, humidity]}
  status: {long_name: status word of the instrument, names: [Status]}
  pressure_alarm: {long_name: pressure alarm of the instrument, names: [pressureAlarm]}
  airbeam_alarm: {long_name: airbeam alarm of the instrument, names: [airbeamAlarm]}

# Spectra, by run and m/z. In a table the m/z follows the name, as in open_35; m/Q 35, mz35 and 35
# alone are the difference.
matrices:
  open: [open, sample]
  closed: [closed, filter]
  difference: [diff, difference]
  difference_error: [diff_err, difference_error]
  organic: []
  organic_error: []

others:
  mz: [amus, amu, mz, m/Q, mass_to_charge]
  units: [unit, units]
  ce: [CE, collection_efficiency]
  f43: [f43, OM_f43, Org_f43]
  f44: [f44, OM_f44, Org_f44]
  f60: [f60, OM_f60, Org_f60]
  flag: [numflag, flag, flags, qc, qc_flag, quality_flag, data_flag, invalid,
         EBAS_flag, qc_code, qa_flag, is_bad]
  valid: [valid, is_valid, validity, data_valid]
  transmission_default: [ion_transmission_correction]
  transmission_measured: [averageRITFit]

# Igor's data folders in which the instruments' programs keep their waves. Add-ons make copies
# elsewhere, which count only where these have none.
folders: ["", acsm, acsm_incoming, diagnostics, frag, nativets, rit, time_series,
          timeseries_corrections]

# Factor and offset that take a stated unit to ours.
conversions:
  degC: {k: [1, -273.15], kelvin: [1, -273.15]}
  K: {c: [1, 273.15], degc: [1, 273.15], °c: [1, 273.15], deg c: [1, 273.15]}
  hPa: {pa: [0.01, 0], kpa: [10, 0], torr: [1.333224, 0]}
  Torr: {mbar: [0.750062, 0], hpa: [0.750062, 0], pa: [0.00750062, 0]}
  cm3 s-1: {l/min: [16.66667, 0], lpm: [16.66667, 0], cm3/min: [0.01666667, 0], ccm: [0.01666667, 0]}
  percent: {fraction: [100, 0], 0-1: [100, 0]}
  A: {na: [1.0e-9, 0], pa: [1.0e-12, 0]}
# Species that are given as the mass of one element, as in "ug N/m3": that element, its g/mol,
# and that of the ion.
elements: {NO3: [N, 14.007, 62.004], NH4: [N, 14.007, 18.039], SO4: [S, 32.06, 96.06]}
