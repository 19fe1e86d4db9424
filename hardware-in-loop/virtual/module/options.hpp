// The device arguments that describe the bench. ../README.md lists them.
#pragma once

#include <SoapySDR/Types.hpp>
#include <map>
#include <set>
#include <sstream>

#include "air.hpp"

inline std::string text_of(const SoapySDR::Kwargs &args, const std::string &key,
                           const std::string &otherwise = "") {
    const auto found = args.find(key);
    return found == args.end() ? otherwise : found->second;
}

inline double number_of(const SoapySDR::Kwargs &args, const std::string &key, double otherwise) {
    return args.count(key) ? std::stod(args.at(key)) : otherwise;
}

inline std::vector<std::string> list_of(const SoapySDR::Kwargs &args, const std::string &key) {
    std::vector<std::string> items;
    std::istringstream text(text_of(args, key));
    for (std::string item; std::getline(text, item, ';');) items.push_back(item);
    return items;
}

// Faults waiting for their time, given as faults=NAME@SAMPLE;NAME@SAMPLE.
class Faults {
public:
    explicit Faults(const SoapySDR::Kwargs &args) {
        const std::set<std::string> known = {"overflow", "gap",    "underflow", "late",  "stuck",
                                             "slip",     "vanish", "stall",     "freeze"};
        for (const auto &item : list_of(args, "faults")) {
            const auto at = item.find('@');
            if (at == std::string::npos || !known.count(item.substr(0, at)))
                throw std::runtime_error("no such fault: " + item);
            waiting_.emplace(item.substr(0, at), Time(std::stod(item.substr(at + 1))));
        }
    }

    // Whether a fault of this name is due. Each strikes once.
    bool strikes(const std::string &name, Time now) {
        const auto first = waiting_.lower_bound({name, 0});
        if (first == waiting_.end() || first->first != name || first->second > now) return false;
        waiting_.erase(first);
        return true;
    }

    std::size_t waiting() const { return waiting_.size(); }

private:
    std::multiset<std::pair<std::string, Time>> waiting_;
};
