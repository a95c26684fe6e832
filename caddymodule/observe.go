package caddymodule

import (
	"log/slog"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyevents"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap/exp/zapslog"

	"github.com/kuidgate/kuidgate/internal/audit"
)

// observe sends the audit trail to Caddy's log, events and metrics, and adds the gate's own metrics.
func (a *app) observe(ctx caddy.Context) error {
	module, err := ctx.App("events")
	if err != nil {
		return err
	}
	events, _ := module.(*caddyevents.App) // that is the app of this name
	counts := prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "kuidgate_events_total", Help: "Logins, failed logins, logouts, revocations, changes and refused changes.",
	}, []string{"type", "strategy"})
	for _, kind := range audit.Types() {
		if kind != audit.Login && kind != audit.LoginFailed {
			counts.WithLabelValues(string(kind), "")
			continue
		}
		for name := range a.config.Strategies {
			counts.WithLabelValues(string(kind), name)
		}
	}
	a.config.AuditLog = slog.New(zapslog.NewHandler(ctx.Logger().Core(), zapslog.WithName(appName+".audit")))
	a.config.Audit.Observe = func(e audit.Event) {
		strategy := ""
		if a.config.Strategies[e.Strategy] != nil { // so the labels are bounded by the configuration
			strategy = e.Strategy
		}
		counts.WithLabelValues(string(e.Type), strategy).Inc()
		events.Emit(ctx, "kuidgate_"+string(e.Type), map[string]any{ // Caddy's type
			"action": e.Action, "actor": e.Actor, "target": e.Target, "address": e.Address, "strategy": e.Strategy,
			"detail": e.Detail, "before": e.Before,
		})
	}
	if err := ctx.GetMetricsRegistry().Register(counts); err != nil {
		return err
	}
	return ctx.GetMetricsRegistry().Register(gateMetrics{a})
}

// gateMetrics reads the gate's own counters when they are scraped, so that a request pays for no labels.
type gateMetrics struct{ app *app }

var (
	requestsMetric = prometheus.NewDesc("kuidgate_requests_total", "Requests to gated sites, by what the gate did.", []string{"outcome"}, nil)
	streamsMetric  = prometheus.NewDesc("kuidgate_streams", "Long-running requests that end with their session.", nil, nil)
	cachedMetric   = prometheus.NewDesc("kuidgate_cached", "Tokens and users that are kept in memory.", []string{"kind"}, nil)
)

func (gateMetrics) Describe(to chan<- *prometheus.Desc) {
	to <- requestsMetric
	to <- streamsMetric
	to <- cachedMetric
}

func (m gateMetrics) Collect(to chan<- prometheus.Metric) {
	running := m.app.engine.Load()
	if running == nil {
		return
	}
	for outcome, n := range running.Gate.Counts.All {
		to <- prometheus.MustNewConstMetric(requestsMetric, prometheus.CounterValue, float64(n), outcome)
	}
	to <- prometheus.MustNewConstMetric(streamsMetric, prometheus.GaugeValue, float64(running.Gate.Streams.Watched()))
	tokens, users := running.Gate.Server.Sessions.Cached()
	to <- prometheus.MustNewConstMetric(cachedMetric, prometheus.GaugeValue, float64(tokens), "token")
	to <- prometheus.MustNewConstMetric(cachedMetric, prometheus.GaugeValue, float64(users), "user")
}
