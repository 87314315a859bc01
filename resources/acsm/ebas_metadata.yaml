# The metadata of an EBAS file that only the station knows, under EBAS's own tags and in the order
# of its headers. `ionmill init` makes its form from this.
#   pattern: what EBAS accepts. Those that become part of the file's name must have one.
#   is_list: the tag may be given several times.
required:
  Station code: {about: "Your station's code at EBAS, such as NO0002R", pattern: '[A-Z]{2}\d{4}[A-Z]'}
  Platform code:
    {about: "The station code, with S for a fixed site as its last letter", pattern: '[A-Z]{2}\d{4}[A-Z]'}
  Laboratory code: {about: "Your laboratory's code at EBAS, such as NO01L", pattern: '[A-Z]{2}\d{2}[A-Z]'}
  Instrument name:
    {about: "The same name each year, without spaces, such as Aerodyne_Q-ACSM_140", pattern: '[A-Za-z0-9_+.-]+'}
  Method ref:
    {about: "The laboratory code, an underscore, and your name for the method", pattern: '[A-Z]{2}\d{2}[A-Z]_[A-Za-z0-9_+.-]+'}
  Matrix: {about: "pm1_non_refractory or pm25_non_refractory, by the lens", pattern: 'pm(1|25)_non_refractory'}
  Projects: {about: "The frameworks that you submit to, such as ACTRIS EMEP GAW-WDCA"}
  Organization:
    {about: "Name, acronym, unit, address, address, postal code, town, country. Parts may be empty"}
  Originator: {about: "Last name, first name, email. Give a list for several people", is_list: true}
  Submitter: {about: "Likewise, for those who send the file", is_list: true}
optional:
  Version: {about: "1, unless this replaces an earlier submission of the same year", pattern: '\d{1,4}'}
  Version description: {about: "What has changed since the last version"}
  Station name: {}
  Station WDCA-ID: {}
  Station GAW-ID: {}
  Station GAW-Name: {}
  Station other IDs: {}
  Station state/province: {}
  Station land use: {}
  Station setting: {}
  Station GAW type: {}
  Station WMO region: {}
  Station latitude: {about: "In degrees north", pattern: '[+-]?\d{1,2}(\.\d*)?'}
  Station longitude: {about: "In degrees east", pattern: '[+-]?\d{1,3}(\.\d*)?'}
  Station altitude: {about: "With its unit, such as 120 m", pattern: '[+-]?[\d.]+ ?m'}
  Measurement latitude: {}
  Measurement longitude: {}
  Measurement altitude: {}
  Measurement height: {about: "Of the inlet above the ground, such as 4 m", pattern: '[+-]?[\d.]+ ?m'}
  Instrument PID: {}
  Instrument manufacturer: {about: "Such as Aerodyne"}
  Instrument model: {about: "Such as Q-ACSM or ToF-ACSM"}
  Instrument serial number: {}
  Standard method: {}
  Inlet type: {about: "One of EBAS's, such as Cyclone"}
  Inlet description: {}
  Inlet tube material: {}
  Inlet tube outer diameter: {}
  Inlet tube inner diameter: {}
  Inlet tube length: {}
  Flow rate: {}
  Maintenance description: {}
  Humidity/temperature control: {about: "One of EBAS's, such as Nafion dryer"}
  Humidity/temperature control description: {}
  Data license: {}
  Acknowledgement: {}
  Comment: {about: "ionmill adds how the data were processed"}
