//! Real radios, through SoapySDR.
