// What each mock radio offers, and its habits, from the source of its driver.

#pragma once

#include <SoapySDR/Types.hpp>
#include <map>
#include <string>
#include <vector>

using Names = std::vector<std::string>;
using SoapySDR::Range;
using SoapySDR::RangeList;

enum Habit {
    usrp = 1,            // times, tx_time, reports, references, and a second stage of tuning
    moves_clock = 2,     // takes any rate, but lists only those of its present clock
    one_reference = 4,   // one connector for 10 MHz or PPS
    paired_sources = 8,  // only some pairs of sources, and a change resets frequency and gain
    hackrf = 16,         // half duplex, gains of its own making, and the stream argument `buffers`
    lime = 32,           // one overall gain, and the stream arguments `bufferLength` and `latency`
    rtlsdr = 64,         // the stream arguments `bufflen`, `buffers` and `asyncBuffs`
    eight_bits = 128,
    silent_overflow = 256,
};

struct Stage {
    std::string name;
    Range range;
};

struct Side {
    size_t channels;
    Names antennas;
    std::vector<Stage> gains;
    size_t transfer, transfers;  // samples a transfer, and how many of those the driver queues
    double throughput = 1e12;    // the samples a second that its link carries
};

struct Model {
    int habits;
    double clock_hz;  // which the rates divide, or 0 for those of `rates`
    RangeList rates;
    Range frequency;
    Side tx, rx;
};

inline RangeList whole_megasamples() {
    RangeList rates;
    for (double rate = 1e6; rate <= 20e6; rate += 1e6) rates.emplace_back(rate, rate);
    return rates;
}

// UHD: b200_impl.cpp, b200_io_impl.cpp, ad936x_manager.cpp and ad9361_ctrl.hpp
inline Model b200(int habits, size_t channels) {
    return {usrp | moves_clock | habits,
            16e6,
            {},
            {50e6, 6e9},
            {channels, {"TX/RX"}, {{"PGA", {0, 89.75, 0.25}}}, 2040, 16},
            {channels, {"RX2", "TX/RX"}, {{"PGA", {0, 76, 1}}}, 2040, 16}};
}

// UHD: x300_defaults.hpp, ddc_block_control.cpp and db_ubx.cpp
inline Model with_ubx(double clock_hz, size_t channels) {
    return {usrp,
            clock_hz,
            {},
            {10e6, 6e9},
            {channels, {"TX/RX", "CAL"}, {{"PGA0", {0, 31.5, 0.5}}}, 8192, 32},
            {channels, {"RX2", "TX/RX", "CAL"}, {{"PGA0", {0, 31.5, 0.5}}}, 8192, 32}};
}

// The queues of the USRPs on Ethernet are only of the right order.
const std::map<std::string, Model> models = {
    {"b210", b200(0, 2)},
    {"b200mini", b200(one_reference, 1)},
    {"x310", with_ubx(200e6, 2)},
    {"n210", with_ubx(100e6, 1)},
    // UHD: magnesium_constants.hpp, and mpm's magnesium.py and n3xx.py
    {"n310",
     {usrp | paired_sources,
      125e6,
      {},
      {1e6, 6e9},
      {4, {"TX/RX"}, {{"all", {0, 65, 0.5}}}, 8192, 32},
      {4, {"RX2", "TX/RX", "CAL", "LOCAL"}, {{"all", {0, 75, 0.5}}}, 8192, 32}}},
    // SoapyHackRF: HackRF_Settings.cpp and HackRF_Streaming.cpp, and libhackrf's hackrf.c
    {"hackrf",
     {hackrf | eight_bits,
      0,
      whole_megasamples(),
      {0, 7.25e9},
      {1, {"TX/RX"}, {{"VGA", {0, 47, 1}}, {"AMP", {0, 14, 14}}}, 131072, 15},
      {1,
       {"TX/RX"},
       {{"LNA", {0, 40, 8}}, {"AMP", {0, 14, 14}}, {"VGA", {0, 62, 2}}},
       131072,
       15}}},
    // SoapyPlutoSDR: PlutoSDR_Settings.cpp and PlutoSDR_Streaming.cpp. The throughputs are from
    // its issue 45 and libiio's issue 173.
    {"plutosdr",
     {silent_overflow,
      0,
      {{25e6 / 384, 61.44e6}},
      {70e6, 6e9},
      {1, {"A"}, {{"PGA", {0, 89, 1}}}, 4096, 4, 4.2e6},
      {1, {"A_BALANCED"}, {{"PGA", {0, 73, 1}}}, 0, 4, 6.5e6}}},
    // LimeSuite: lms7_device.cpp, Streamer.cpp and SoapyLMS7
    {"lime",
     {lime | silent_overflow,
      0,
      {{100e3, 61.44e6}},
      {100e3, 3.8e9},
      {2, {"NONE", "BAND1", "BAND2"}, {{"PAD", {-12, 64, 1}}}, 0, 0},
      {2, {"NONE", "LNAH", "LNAL", "LNAW", "LB1", "LB2"}, {{"LNA", {-12, 61, 1}}}, 0, 0}}},
    // SoapyRTLSDR: Settings.cpp and Streaming.cpp, with an R820T, and librtlsdr's rtl-sdr.h
    {"rtlsdr",
     {rtlsdr | eight_bits,
      0,
      {{225001, 300e3}, {900001, 3.2e6}},
      {24e6, 1764e6},
      {0, {}, {}, 0, 0},
      {1, {"RX"}, {{"TUNER", {0, 49.6, 0.1}}}, 131072, 15, 2.4e6}}},
    // SoapySDRPlay3: Settings.cpp, with an RSP1A. Both of its gains are reductions.
    {"sdrplay",
     {0,
      0,
      {{1e6, 1e6}, {2e6, 10.66e6}},
      {1e3, 2e9},
      {0, {}, {}, 0, 0},
      {1, {"RX"}, {{"IFGR", {20, 59, 1}}, {"RFGR", {0, 9, 1}}}, 65536, 8}}},
    // One that gr-dsk knows nothing of, with the deepest queue of those above.
    {"other",
     {0,
      0,
      {{1e6, 20e6}},
      {50e6, 6e9},
      {1, {"OUT"}, {{"DAC", {0, 40, 1}}}, 8192, 512},
      {1, {"IN"}, {{"ADC", {0, 40, 1}}}, 8192, 512}}},
};
