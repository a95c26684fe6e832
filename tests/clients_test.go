package tests

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

func createKey(c harness.Client) newKey {
	return harness.Result[newKey](c.Call(http.MethodPost, "/api-keys/_create", harness.Object{"description": "a client"}))
}

// imageLayer is a gzipped tar of one file.
func imageLayer(t *testing.T) string {
	t.Helper()
	var layer bytes.Buffer
	zipped := gzip.NewWriter(&layer)
	files := tar.NewWriter(zipped)
	harness.Must(t, files.WriteHeader(&tar.Header{Name: "empty.txt", Mode: 0o644}))
	harness.Must(t, files.Close())
	harness.Must(t, zipped.Close())
	return layer.String()
}

func TestARegistryTakesALoginAPushAndAPull(t *testing.T) {
	t.Parallel()
	registry := harness.Need(t, "docker-registry", "apt-get install docker-registry")
	client := harness.Need(t, "skopeo", "apt-get install skopeo")
	s := harness.New(t)
	port := s.Port("REGISTRY_PORT")
	const settings = "version: 0.1\nstorage: {filesystem: {rootdirectory: %q}}\nhttp: {addr: %q}\n"
	config := s.WriteFile("registry.yml", fmt.Sprintf(settings, t.TempDir(), harness.Loopback(port)))
	harness.StartProcess(t, exec.Command(registry, "serve", config)).WaitPort(port)
	local := strings.NewReplacer("registry.example.com", "{$SITE}", "127.0.0.1:5000", harness.Loopback(port))
	s.Start(caddyfile("", local.Replace(snippet(t, "apps.md", "registry.example.com {"))))
	admin := s.API.As("admin")
	key := createKey(admin)

	skopeo := func(password string, args ...string) error {
		cmd := exec.Command(client, append([]string{"--insecure-policy"}, args...)...)
		cmd.Dir, cmd.Stdin = s.Dir, strings.NewReader(password)
		cmd.Env = []string{"HOME=" + s.Dir, "REGISTRY_AUTH_FILE=" + filepath.Join(s.Dir, "auth.json")}
		if output, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("skopeo %s: %w: %s", args[0], err, output)
		}
		return nil
	}
	host := strings.TrimPrefix(s.Site.URL, "http://")
	image, layer := "docker://"+host+"/team/app:1", imageLayer(t)
	login := []string{"login", "--tls-verify=false", "--username=any", "--password-stdin", host}
	push := []string{"copy", "--dest-tls-verify=false", "tarball:" + s.WriteFile("layer.tar.gz", layer), image}
	pull := []string{"copy", "--src-tls-verify=false", image, "dir:pulled"}
	wantRefused := func(err error, text string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("err = %v, want %q", err, text)
		}
	}

	// skopeo takes the first challenge that it knows. Docker tries them all, and fails on a Bearer without a token server.
	if offered := s.Site.Get("/v2/").Header.Values("WWW-Authenticate"); len(offered) != 1 {
		t.Errorf("the challenges are %q", offered)
	}
	harness.Must(t, skopeo(key.Source.Token, login...))
	harness.Must(t, skopeo("", push...))
	harness.Must(t, skopeo("", pull...))
	pulled, err := os.ReadFile(filepath.Join(s.Dir, "pulled", fmt.Sprintf("%x", sha256.Sum256([]byte(layer)))))
	if err != nil || string(pulled) != layer {
		t.Errorf("the layer did not come back: %v", err)
	}
	wantRefused(skopeo(harness.Password, login...), "invalid username/password")
	admin.Call(http.MethodDelete, "/api-keys/"+key.ID, nil)
	wantRefused(skopeo("", pull...), "unauthorized")
}

const javaClient = `import java.net.*;
class Fetch {
	public static void main(String[] args) throws Exception {
		Authenticator.setDefault(new Authenticator() {
			protected PasswordAuthentication getPasswordAuthentication() {
				return new PasswordAuthentication("any", System.getenv("KEY").toCharArray());
			}
		});
		URI.create(args[0]).toURL().openStream().transferTo(System.out);
	}
}`

func TestJavaAnswersTheChallenge(t *testing.T) {
	t.Parallel()
	java := harness.Need(t, "java", "apt-get install default-jdk-headless")
	s := harness.Start(t, caddyfile("", gated("kuidgate {\nbasic_challenge\n}")))
	cmd := exec.Command(java, "-XX:TieredStopAtLevel=1", s.WriteFile("Fetch.java", javaClient), s.Site.URL+"/feed.ics")
	cmd.Env = append(cmd.Environ(), "KEY="+createKey(s.API.As("admin")).Source.Token)
	if output, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(output), `"X-Kuid":["admin"]`) {
		t.Errorf("Java got %v: %.300s", err, output)
	}
}

func TestAGRPCClientGetsItsOwnStatusCodes(t *testing.T) {
	t.Parallel()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	harness.Must(t, err)
	backend := grpc.NewServer()
	grpc_health_v1.RegisterHealthServer(backend, health.NewServer())
	go func() { _ = backend.Serve(listener) }() // it ends with Stop
	t.Cleanup(backend.Stop)
	config := caddyfile("", "{$SITE} {\nkuidgate {\nrequire profile admin\n}\nreverse_proxy h2c://"+listener.Addr().String()+"\n}")
	s := start(t, strings.Replace(config, "{\n", "{\nservers {\nprotocols h1 h2c\n}\n", 1))

	conn, err := grpc.NewClient("passthrough:///"+harness.Loopback(s.Port("SITE_PORT")), grpc.WithNoProxy(),
		grpc.WithAuthority("localhost"), grpc.WithTransportCredentials(insecure.NewCredentials()))
	harness.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() }) // nothing is left to lose
	for token, want := range map[string]*status.Status{
		"":                   status.New(codes.Unauthenticated, "Log in to reach this site."),
		s.API.Login("ada"):   status.New(codes.PermissionDenied, `User "ada" may not reach this page.`),
		s.API.Login("admin"): status.New(codes.OK, ""),
	} {
		ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+token)
		_, err := grpc_health_v1.NewHealthClient(conn).Check(ctx, &grpc_health_v1.HealthCheckRequest{})
		if got := status.Convert(err); got.Code() != want.Code() || got.Message() != want.Message() {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}
