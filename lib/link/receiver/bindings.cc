// The packet receiver, as Python sees it: link/receiver/_tuned.py.
#include "../../coding/bound.h"
#include "../arguments.h"
#include "gr_dsk/link/receiver/interface.h"

namespace gr_dsk {
namespace {

struct BoundSetup {
    Setup setup{};
    py::list borrowed;  // the objects that it points into

    const Complex* borrow(const py::handle& values, const std::vector<py::ssize_t>& shape) {
        const auto array = values.cast<Input<Complex>>();
        require_shape("a user's symbols", array, shape);
        borrowed.append(array);
        return array.data();
    }
};

Scheme checked_scheme(const Layout& layout, const py::handle& scheme, bool is_version1) {
    Scheme checked{
        checked_data_rows(layout, field<Input<int64_t>>(scheme, "rows"),
                          field<int>(scheme, "n_doppler"), field<Input<Complex>>(scheme, "phases")),
        field<float>(scheme, "least_information"),
        field<float>(scheme, "echo_share"),
        field<int>(scheme, "packet_bytes"),
        nullptr,
        {}};
    const int symbols = checked.rows.symbols(layout.blocks);
    const int bits = symbols * __builtin_ctz(kAlphabet);
    const auto places = field<Input<int64_t>>(scheme, "places");
    if (is_version1) {
        checked.places = indices("a place", places, bits, 0, bits - 1);
        within("packet_bytes", checked.packet_bytes, 8, bits / 16);
        return checked;
    }
    const auto& code = field<const BoundLdpcDecoder&>(scheme, "decoder");
    within("the code's length", code.length, symbols, symbols);
    within("the number of places", places.size(), 16, symbols);
    checked.code = code.decoder.get();
    checked.places = indices("a place", places, -1, 0, symbols - 1);
    return checked;
}

// These are the package's own constants, and are not checked.
Common common_of(const py::handle& given) {
    Common common{};
    std::tie(common.lead, common.length, common.dispensable, common.capture_room, common.precursor,
             common.hop, common.lags, common.most_skew, common.per_skew, common.threshold,
             common.evident, common.least_share, common.faintest_arrival, common.polynomials) =
        given.cast<std::tuple<int, int, int, int, int, int, int, int, double, double, double, float,
                              double, Polynomials>>();
    return common;
}

std::unique_ptr<BoundSetup> make_setup(const Kernels& kernels, const py::object& given) {
    auto bound = std::make_unique<BoundSetup>();
    bound->borrowed.append(given);
    Setup& setup = bound->setup;
    const auto& search = field<const BoundSearch&>(given, "search");
    const Layout& layout = setup.layout = search.layout;
    setup.kernels = link_kernels(kernels.isa);
    setup.coding = coding_kernels(kernels.isa);
    setup.tuning = checked_tuning(layout, given.attr("tuning"));
    setup.flattening = checked_flattening(given.attr("flattening"));
    setup.search = search.search.get();
    setup.scorer = field<const BoundScorer&>(given, "scorer").scorer.get();
    setup.header_rows = indices("a header row", field<Input<int64_t>>(given, "header_rows"), -1, 0,
                                layout.block - 1);
    setup.common = common_of(given.attr("common"));
    for (const py::handle scheme : field<py::tuple>(given, "schemes")) {
        setup.schemes.push_back(checked_scheme(layout, scheme, setup.schemes.empty()));
    }
    const int schemes =
        within("the number of schemes", static_cast<int64_t>(setup.schemes.size()), 1, 256);
    setup.headers = within("the number of headers", field<int>(given, "headers"), schemes, 256);
    const auto rows = static_cast<py::ssize_t>(setup.header_rows.size());
    for (const py::handle user : field<py::tuple>(given, "senders")) {
        Sender sender{bound->borrow(user.attr("training"), {layout.span()}),
                      bound->borrow(user.attr("headers"), {setup.headers, layout.blocks, rows}),
                      {},
                      indices("whitening", field<Input<int64_t>>(user, "whitening"),
                              setup.schemes[0].rows.symbols(layout.blocks), 0, kAlphabet - 1)};
        const auto carriers = field<py::tuple>(user, "carriers");
        for (int i = 0; i < schemes; ++i) {
            sender.carriers.push_back(bound->borrow(carriers[i], {layout.span()}));
        }
        setup.senders.push_back(std::move(sender));
    }
    within("the number of users", setup.users(), 1, search.users);
    std::vector<const Complex*> trainings(setup.users());
    std::transform(setup.senders.begin(), setup.senders.end(), trainings.begin(),
                   [](const Sender& sender) { return sender.training; });
    setup.trained = known_chunks(layout, trainings[0]);
    setup.screen = setup.kernels.user_screen(layout, trainings);
    return bound;
}

// Each with the fields of Python's Outcome, and its Packet and Response as tuples.
py::list listed(const Layout& layout, const std::vector<Outcome>& reports) {
    py::list all;
    for (const Outcome& own : reports) {
        const auto count = static_cast<int>(own.response.lags.size());
        py::object packet = py::none();
        if (own.packet) {
            packet = py::make_tuple(py::bytes(own.packet->payload), own.packet->sequence,
                                    own.packet->first, own.packet->last);
        }
        all.append(py::make_tuple(
            own.user, own.scheme, packet,
            py::make_tuple(py::array_t<int32_t>(count, own.response.lags.data()),
                           py::array_t<Complex>({layout.antennas, layout.blocks, count},
                                                own.response.gains.data()),
                           own.power, own.arrival, own.drift),
            own.sinr, own.frequency, static_cast<double>(own.start) + own.lateness,
            py::array_t<uint8_t>(static_cast<py::ssize_t>(own.bits.size()), own.bits.data())));
    }
    return all;
}

py::list decode(const BoundSetup& self, const Input<Complex>& symbols, double frequency) {
    const Layout& layout = self.setup.layout;
    require_shape("symbols", symbols, {layout.antennas, layout.blocks * layout.block});
    std::vector<Outcome> reports;
    {
        const py::gil_scoped_release release;
        reports = decode_capture(self.setup, symbols.data(), frequency);
    }
    return listed(layout, reports);
}

class BoundReceiver {
public:
    BoundReceiver(py::object setup, std::unique_ptr<Receiver> receiver)
        : setup_(std::move(setup)),
          layout_(setup_.cast<const BoundSetup&>().setup.layout),
          receiver_(std::move(receiver)) {}

    std::unique_ptr<BoundReceiver> copy(const py::object& /*memo*/) {
        auto twin = unlocked(mutex_, [&] { return receiver_->clone(); });
        return std::make_unique<BoundReceiver>(setup_, std::move(twin));
    }

    void begin(const py::array& samples, Position received, bool final_bits, bool hurried,
               bool prompt, bool meanwhile) {
        const Window rows = checked_rows(samples, layout_.antennas, -1);
        const Position count = samples.shape(1);
        unlocked(mutex_, [&] {
            receiver_->begin(rows.first, rows.stride, count, received,
                             {final_bits, hurried, prompt}, meanwhile);
        });
    }

    py::tuple collect() {
        return told(unlocked(mutex_, [&] { return receiver_->collect(); }));
    }

    py::tuple finish(Position received, bool final_bits, bool hurried, bool prompt) {
        const Effort effort{final_bits, hurried, prompt};
        return told(unlocked(mutex_, [&] { return receiver_->finish(received, effort); }));
    }

    Position end() {
        return unlocked(mutex_, [&] { return receiver_->end(); });
    }

private:
    [[nodiscard]] py::tuple told(const Progress& progress) const {
        return py::make_tuple(listed(layout_, progress.outcomes), progress.unclaimed,
                              progress.overloaded);
    }

    const py::object setup_;
    const Layout layout_;
    const std::unique_ptr<Receiver> receiver_;
    std::mutex mutex_;
};

std::unique_ptr<BoundReceiver> start_receiver(const py::object& self, const Input<float>& taps,
                                              int rate, int latency, int threads) {
    const Setup& setup = self.cast<const BoundSetup&>().setup;
    Pulses pulses{within("rate", rate, 1, 1024), {}};
    require_shape("the pulses", taps, {-1, -1});
    multiple("the number of phases", taps.shape(0), 3, 3, 999);
    const int length =
        multiple("the pulses' length, less 1,", taps.shape(1) - 1, 2 * rate, 2, 1 << 20) + 1;
    for (py::ssize_t phase = 0; phase < taps.shape(0); ++phase) {
        pulses.taps.emplace_back(taps.data(phase), taps.data(phase) + length);
    }
    return std::make_unique<BoundReceiver>(
        self,
        make_receiver(setup, std::move(pulses), multiple("latency", latency, rate, 0, 1 << 24),
                      within("threads", threads, 1, 256)));
}

}  // namespace

void bind_receiver(py::module_& module, py::class_<Kernels>& kernels) {
    py::class_<BoundReceiver>(module, "Receiver")
        .def("__deepcopy__", method(&BoundReceiver::copy))
        .def("begin", method(&BoundReceiver::begin))
        .def("collect", method(&BoundReceiver::collect))
        .def("finish", method(&BoundReceiver::finish))
        .def("end", method(&BoundReceiver::end));
    py::class_<BoundSetup>(module, "ReceiverSetup")
        .def("receiver", start_receiver)
        .def("decode", decode);
    kernels.def("receiver_setup", make_setup);
}

}  // namespace gr_dsk
