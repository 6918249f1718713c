import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses small segments, as a managed service may, and any change to how soon they roll. */
public class SegmentPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        String bytes = request.configs().get("segment.bytes");
        if (bytes != null && Long.parseLong(bytes) < 50 << 20) {
            throw new PolicyViolationException("segment.bytes must be at least 52428800");
        }
        if (request.configs().containsKey("segment.ms")) {
            throw new PolicyViolationException("segment.ms cannot be set");
        }
    }

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
